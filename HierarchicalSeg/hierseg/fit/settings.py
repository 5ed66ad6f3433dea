"""The numbers that steer how an atlas is placed on a head and deformed, and how its intensities are learnt."""

from dataclasses import dataclass
from typing import Literal

Guidance = Literal["close", "loose", "none"]


@dataclass(frozen=True, kw_only=True)
class Level:
    """One round of EM and deformation."""

    priors: int  # which of the atlas's class priors: 0 is the sharpest
    knot_mm: float
    sample_mm: float
    iterations: int
    stiffness: float
    em_steps: int
    most_rounds: int = 1  # it is repeated while the ventricles still grow
    guidance: Guidance = "close"
    brain_odds: float = 1.0  # multiplies the likelihood of all that lies within the skull


@dataclass(frozen=True)
class FitSettings:
    # The empty border that is kept around the head. A narrower one is quicker, and leaves a stripped brain no room
    # for the skull.
    empty_border_mm: float = 16

    # A further scan that would move less than this stays where its header puts it. Moving it would blur it.
    least_move_mm: float = 0.6

    # The volumes that a whole adult brain can have, with room to spare. They decide whether a skull is stripped
    # first.
    least_brain_mm3: float = 0.7e6
    most_brain_mm3: float = 2.3e6

    # The volumes at which the search starts, relative to the atlas's. Adult heads span about 0.7 to 1.4.
    starting_sizes: tuple[float, ...] = (0.65, 0.85, 1.1, 1.4)

    # How many poses, and how many proposals of pose and size, are tried. More miss fewer heads, and each proposal
    # costs a short fit.
    poses: int = 3
    proposals: int = 3

    # Two maps that are closer than this, on average, count as one. Smaller distances spend the trials on near copies.
    other_pose_mm: float = 12.0
    other_proposal_mm: float = 4.0

    # The short fit that each proposal gets. A softer one can rescue a wrong proposal, and so tells them apart less
    # well.
    trial_levels: tuple[Level, ...] = (
        Level(priors=2, knot_mm=18, sample_mm=6, iterations=10, stiffness=0.5, em_steps=4),
        Level(priors=1, knot_mm=18, sample_mm=6, iterations=10, stiffness=0.5, em_steps=4),
    )

    # The fit, from coarse to fine. Softer and finer levels follow the anatomy more closely, and noise and blur too.
    # The first has odds against the brain. Marrow looks like brain, and later levels can let the brain grow, but cannot
    # draw it back across the bone. Lower odds leave them more to grow.
    levels: tuple[Level, ...] = (
        Level(
            priors=2, knot_mm=12, sample_mm=4, iterations=15, stiffness=0.05, em_steps=3, most_rounds=8, brain_odds=0.4
        ),
        Level(priors=1, knot_mm=12, sample_mm=4, iterations=15, stiffness=0.15, em_steps=3, most_rounds=4),
        Level(priors=1, knot_mm=6, sample_mm=3, iterations=20, stiffness=0.3, em_steps=3, most_rounds=3),
        Level(priors=0, knot_mm=6, sample_mm=2, iterations=20, stiffness=0.4, em_steps=6, guidance="loose"),
    )

    # Relative to other tissue. Stiffer ventricles cannot grow to the size that they have in old or ill people.
    ventricle_stiffness: float = 0.01

    # The same for skull, scalp and air. Their thickness varies far more than the brain's shape, and stiffer ones drag
    # the brain's edge along with the scalp's.
    head_stiffness: float = 0.1

    # Compact bone gives no signal in any contrast. At least the first share of its class has at most the second share
    # of cortex's brightness, and the rest is no brighter than cortex. With looser limits, a skull that lies on the scalp's
    # fat fits as well as the right one. Tighter ones shrink the brain in a scan whose background is not dark.
    least_dark_bone: float = 0.5
    dark_bone: float = 0.4

    # A level is repeated while the ventricles gain this share of their volume. A smaller share follows them further,
    # and takes longer.
    still_growing: float = 0.04

    # The stiffness of the cortex and what lies around it, in an atlas with images. Its regions must follow the folds,
    # but a softer warp lets them slide along the folds.
    folded_stiffness: float = 0.1

    # How far beyond the atlas's brain the fit looks. A wider margin finds the skull from further off, and lets the
    # scalp pull on the brain.
    margin_mm: float = 10

    # The step between the voxels that EM learns from, and its iterations at the end. More of either take longer.
    learning_step_mm: float = 3
    last_em_steps: int = 9

    # EM starts from the prior raised to this power. A higher one leaves out more mixed voxels, and relies more on the
    # atlas's place.
    first_guess_power: float = 3

    # Where a grey or white class's mean may lie, from cortex at 0 to white matter at 1. A wide range lets a caudate
    # learn the intensity of a large ventricle. The last level needs one, since iron can make the pallidum darker than
    # white matter in T2.
    close_range: tuple[float, ...] = (-0.15, 1.15)
    loose_range: tuple[float, ...] = (-0.6, 2.5)

    # With an atlas of images, the close range lies this far either side of the place that the class has in them.
    trained_play: float = 0.15

    # The standard deviation of the tissue fraction in a partial-volume component. It is that of a fraction spread
    # evenly over a range of 0.4.
    mixing_spread: float = 0.115

    # Relative to white matter's, which shows the noise. A wider Gaussian has taken in mixed voxels, and a narrower
    # one leaves out real differences.
    most_csf_variance: float = 2.0
    most_grey_variance: float = 1.5

    # A scan has an atlas's contrast if their class means correlate this well. A lower limit lets the training scans
    # vote on more scans, and wrongly on some.
    same_contrast: float = 0.9

    # A class with less of the brain may be missing from a scan, so its mean is left out of that correlation.
    least_class_share: float = 0.001

    # (white - grey) / (white - fluid) is about 0.4 in a T1 scan, and under 0 in most FLAIR scans. Between the outer
    # limits a hint in the file decides, and otherwise the middle one does.
    surely_flair: float = 0.0
    likelier_t1: float = 0.15
    surely_t1: float = 0.3

    # Voxels beside a prior above this are labelled too, since an atlas of few subjects ends abruptly. A higher limit
    # is quicker, and can clip the brain's edge.
    spilling_prior: float = 0.25

    # With the first share of the cerebellum empty, the atlas is fitted again without it, which takes time. With the
    # second share of it or of a hemisphere empty, that part is absent.
    cerebellum_suspect: float = 0.15
    part_gone: float = 0.7


FIT = FitSettings()
