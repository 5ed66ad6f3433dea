"""The numbers that steer the white and the pial surface."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SurfaceSettings:
    # A side with less white matter gets no surfaces.
    least_core_mm3: float = 5000

    # A vertex is cortex if this share of what lies this far outside it is cortex. A lower share measures more of the
    # medial wall.
    probe_mm: float = 1.0
    least_cortex: float = 0.4

    # Fluid that denoising has erased is given back to the voxels with less white matter and more cortex than these.
    # Wider limits would also count what it erased in white matter and in open fluid.
    most_white_at_pia: float = 0.1
    least_cortex_at_pia: float = 0.05

    # The solid first takes in voxels with this share, and then gives back those under one half, unless that would
    # leave a hole. A lower share mends more thin blades of white matter, and bridges more sulci.
    faintest_white: float = 0.25

    # Shares are kept this far from one half, so that no vertex lies on a voxel's centre.
    clear_of_half: float = 0.05

    # The lines to the pial surface follow the solid after this blur, in steps of this length. More blur straightens
    # them, and closes narrow sulci.
    field_blur_mm: float = 1.0
    step_mm: float = 0.25

    # A line has met the opposite bank's if the distance grows by less than this along it, and has left the brain at
    # this share. Lower limits give a thicker cortex.
    least_slope: float = 0.2
    least_brain: float = 0.1

    # The steps that smooth the lines' lengths and directions. Larger ones remove creases, and real detail too.
    depth_smoothing: tuple[float, ...] = (0.7,) * 4
    direction_smoothing: tuple[float, ...] = (0.8,) * 4

    # The distance between the surfaces where there is no cortex, and the gap that is opened where they cross.
    least_depth_mm: float = 0.1
    gap_mm: float = 0.05

    # Crossings are drawn apart for so many rounds, each by these shares of the way. After that the surfaces are left
    # touching there.
    rounds_with_a_gap: int = 10
    most_rounds: int = 30
    white_pull: float = 0.6
    pial_pull: float = 0.7

    # A longer edge is always tested, since it can cut through white matter that neither of its ends is near.
    long_edge_mm: float = 3


SURFACES = SurfaceSettings()
