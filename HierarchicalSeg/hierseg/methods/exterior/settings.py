"""The numbers that steer Worth's peaks and thresholds."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ExteriorSettings:
    # From the paper: the standard deviation of a histogram's smoothing, as a share of the range from the 10th to the
    # 90th percentile; the share of it that a peak must hold; and the thickness of a slice.
    smoothing: float = 0.04
    least_area: float = 1 / 30
    slice_mm: float = 3.0

    # The histograms use this share of the voxels, those on the weakest edges. Fewer give clearer peaks, and noisier
    # ones.
    smoothest_share: float = 0.7

    # A piece of a hemisphere is dropped if it has less than this share of the largest.
    least_piece: float = 0.1

    # A tissue's peak must lie this near its median, as a share of the brain's intensity. A longer reach takes another
    # tissue's peak more often.
    peak_reach: float = 0.12

    # The tightened threshold lies above the choroid plexus's intensity by this share of the step from CSF to grey
    # matter. Less lets narrow sulci into the outline, and more cuts into the cortex.
    tightening: float = 0.18

    # From CSF at 0 to grey matter at 1: where the choroid plexus is put if it has no peak, and under which a peak is
    # only the shoulder of the CSF's.
    usual_choroid: float = 0.42
    least_choroid: float = 1 / 3

    # The choroid plexus's peak must rise by this many standard deviations of the counting noise. The ventricles hold few
    # voxels, so their histogram has ripples of up to three, and with a lower limit the threshold follows those.
    least_rise: float = 4.0

    # A CSF peak that lies this many deviations of the noise above the darkest voxels is one of partial volumes. With a
    # lower limit, the darkest voxels stand in for a pure peak more often.
    csf_deviations: int = 3

    # The local white matter peak is found in blocks of this size with at least so many voxels, and is then blurred by
    # this share of a block. Smaller values follow drift more closely, and noise too.
    block_mm: float = 24.0
    fewest_in_block: int = 100
    block_blur: float = 0.7


WORTH = ExteriorSettings()
