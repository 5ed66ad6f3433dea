"""The numbers that steer how the cortex is divided. Those that the network was trained with stand beside it."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class NamingLevel:
    priors: int  # 0 is the sharpest
    knot_mm: float
    sample_mm: float
    iterations: int
    stiffness: float


@dataclass(frozen=True)
class NamingSettings:
    # The fit of the atlas of regions, from coarse to fine. A softer one follows the folds, and slides along them. The
    # stiffness was chosen on one Mindboggle scan and one FreeSurfer scan.
    levels: tuple[NamingLevel, ...] = (
        NamingLevel(priors=2, knot_mm=12, sample_mm=4, iterations=20, stiffness=0.05),
        NamingLevel(priors=1, knot_mm=6, sample_mm=3, iterations=20, stiffness=0.04),
        NamingLevel(priors=0, knot_mm=6, sample_mm=2, iterations=20, stiffness=0.03),
    )

    # This much of a blurred prior is added to the atlas's. More fills its gaps, and weakens it.
    blurred_share: float = 0.15

    # The surface is named once for each of these shifts of its patches. They spread evenly over all three sizes of
    # patch. More would steady the borders further, and take longer.
    patch_shifts_mm: tuple[float, ...] = (0, 4, 8)

    # Where there is no surface, a neighbour in the same region adds this to its log probability, in so many steps.
    # More gives smoother borders, and lets a name cross a sulcus.
    smoothing: float = 0.6
    smoothing_steps: int = 6

    # Voxels over the first size blur a cortex of 2.5 mm, and are warned of. Those over the second do not resolve it,
    # and get no surfaces.
    fine_mm: float = 1.6
    coarsest_mm: float = 2.1

    # A region with a larger face at a gap in the scan has lost a part, and gets no thickness.
    most_cut_mm2: float = 40


NAMING = NamingSettings()
