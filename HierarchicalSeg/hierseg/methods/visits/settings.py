"""The numbers that steer how a person's visits are matched and compared."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class MatchingRound:
    knot_mm: float
    sample_mm: float
    stiffness: float
    iterations: int


@dataclass(frozen=True)
class VisitSettings:
    # From coarse to fine. Softer and finer rounds find more of a true change, and take longer. The last round's knots
    # are closer than the cortex is thick. Knots are never closer than two voxels.
    rounds: tuple[MatchingRound, ...] = (
        MatchingRound(knot_mm=16, sample_mm=3, stiffness=1.0, iterations=15),
        MatchingRound(knot_mm=8, sample_mm=2, stiffness=0.2, iterations=25),
        MatchingRound(knot_mm=4, sample_mm=2, stiffness=0.1, iterations=30),
        MatchingRound(knot_mm=2, sample_mm=1, stiffness=0.1, iterations=15),
    )

    # A difference in brightness that is smoother than this blur is not taken for change. Less blur removes more bias,
    # and some true change. It was chosen on one of the two people who were scanned twice, and is estimated at so many
    # steps in one blur.
    gain_blur_mm: float = 4.5
    gain_steps: float = 2.25

    # Voxels on an edge of this slope count half towards that gain. A higher slope lets the gain explain moved borders.
    flat_slope: float = 0.04

    # The drift of contrast, and the shift of the borders that is fitted beside it, are polynomials of these degrees. A
    # higher degree of tone follows a stronger drift, and takes a part of the cortex's thinning for it.
    tone_degree: int = 2
    shift_degree: int = 3

    # They are fitted to about so many samples, in turn with a gain of this blur. Less blur lets the gain take a dark
    # structure's drift, and misplace its borders.
    tone_samples: int = 100_000
    tone_rounds: int = 3
    tone_gain_blur_mm: float = 7

    # In that fit, a sample with this many times the median error counts half, in so many rounds. Fewer errors would
    # also silence the borders.
    outlier_errors: float = 5
    robust_rounds: int = 4

    # The mean head's curvature is measured after this blur, which keeps its noise out.
    curvature_blur_voxels: float = 0.7

    # The matched visits' mean replaces the first mean head. It keeps that head's brightness, as far as it is smoother
    # than this, so that the fitted bias field still holds.
    bias_blur_mm: float = 20

    # Sharpness is compared after this blur, in so many rounds. Less blur takes noise and small errors of alignment
    # for sharpness.
    sharpness_blur_mm: float = 1.2
    sharpness_rounds: int = 2

    # Visits are warned of if their intensities correlate less, if their voxels differ by a larger ratio, or if one
    # needs more blur.
    least_correlation: float = 0.6
    most_voxel_ratio: float = 1.3
    most_blur_mm: float = 0.8

    # A lesion has grown if it gained this volume and reached this multiple of its earlier one. Lower limits list
    # noise too.
    least_lesion_gain_mm3: float = 30
    least_lesion_growth: float = 1.5

    # The map of lost tissue is averaged over this distance. Less shows more detail, and more noise.
    growth_blur_mm: float = 3


VISITS = VisitSettings()
