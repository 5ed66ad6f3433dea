"""The numbers that steer how the classifiers' findings are used. Those that a network was trained with stand beside it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ClassifierSettings:
    # The classifiers were taught scans whose grey matter is up to 1.6 times as bright as their white matter. Beyond
    # this ratio they are not used. A lower limit would leave strongly weighted T2 scans to the Gaussians too.
    most_grey_over_white: float = 2.0

    # This near a box's faces the deep classifier has no say, since it lacks a voxel's surroundings. It gains its full
    # say over the second distance, so that no seam shows.
    rim_mm: float = 1.0
    fade_mm: float = 4.0

    # A voxel that is wider than this is read from a box in several parts. A lower limit takes longer.
    widest_part_mm: float = 1.3

    # Where neither it nor the atlas gives the deep structures this much, it has no say. A lower limit takes longer.
    least_deep: float = 0.01

    # This is added to the Gaussians' probability of a ventricle before the choroid plexus gets its share of it. More
    # gives less plexus.
    plexus_doubt: float = 0.05

    # For the labels, the tissue classifier's odds of outside, grey and white matter are multiplied by these. Tracers draw
    # the brain larger than it does, and FreeSurfer the white matter. A lower first factor would take the cortex of
    # the two AOMIC heads more than 12% from FreeSurfer's volume.
    tissue_odds: tuple[float, float, float] = (0.8, 1, 1.16)

    # The hindbrain classifier's volumes of the fourth ventricle and of the white matter are multiplied by these.
    # They keep its mean volumes in the tuning scans close to the tissue classifier's, which gave the better Dice.
    hindbrain_sizes: tuple[float, float] = (1.07, 0.975)
    # It is not used if more than this share of the hindbrain's white matter is as dark as fluid. More keeps it for scans
    # that end higher up. But near a half its image gets the wrong scale, and it takes cortex for white matter.
    most_hindbrain_missing: float = 0.25

    # Rounding changes the log odds of a class by at most this. More keeps the volumes of thin structures better, and
    # gives voxels to labels that have little of them.
    most_log_odds: float = 1.0

    # Shares of a Newton step. Every class moves at once, so whole steps would overshoot.
    rounding_steps: tuple[float, ...] = (0.6, 0.6, 0.5, 0.4, 0.3, 0.2, 0.15, 0.1)

    # Away from the deep structures and the ventricles, rounding counts one voxel in this many, which saves time.
    # Of voxels larger than 1 mm it counts as many in each millilitre, since a smaller sample would move the volumes by chance.
    counting_stride: int = 11


CLASSIFIERS = ClassifierSettings()
