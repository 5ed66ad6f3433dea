"""The numbers that steer scaling, denoising, the mixtures and the bias field. On their scale, bright tissue is 1."""

from dataclasses import dataclass


@dataclass(frozen=True)
class IntensitySettings:
    # A value that fills this share of the image's faces is padding. With a lower share, the air of a scan with few
    # grey levels would be taken for it.
    padded_share: float = 0.2

    # Where most of the rim of a stripped scan is fainter than this, it is the halo of its mask. A higher limit would
    # remove real CSF too.
    faintest_fluid: float = 0.08

    # A halo is at most this deep. A higher limit would remove the air around a small head.
    most_halo_voxels: int = 6

    # The scale is set by the voxels above this share of the scan's range. A lower share lets the amount of air change
    # it.
    air_share: float = 0.1

    # Noise is measured above this value, where it is nearly Gaussian. Very bright fat pushes the whole brain below
    # it, so the limit also stays under a share of the median of the head.
    noise_above: float = 0.4
    head_above: float = 0.1
    noise_above_median: float = 0.8

    # Noise is measured in this percentage of the voxels, those with the least gradient. With more, anatomy counts as
    # noise.
    flattest_percent: int = 25

    # A scan with less noise is not filtered, and nor are the ends of a line of voxels that are darker than air. Both
    # only save time.
    least_noise: float = 0.002
    air: float = 0.25

    # Half the wavelength of the bias field's finest cosine, and the weight of its bending against the log likelihood
    # per cubic millimetre. A suppler field follows a surface coil better, and takes some anatomy for bias.
    bias_half_wave_mm: float = 45.0
    bias_stiffness: float = 2e9

    # A uniform density that is added to every class. A higher one keeps outliers from moving the Gaussians, and
    # leaves more voxels to the prior alone.
    outlier_density: float = 1e-3

    # No Gaussian gets narrower than this. Otherwise one could shrink onto a single grey level of a scan without
    # noise.
    least_variance: float = 0.008**2

    # Two scans that are less alike show two people. Seven pairs from one person gave 0.21 to 0.63, and five from two
    # people 0.05 to 0.13.
    same_person: float = 0.16

    # For that likeness: the step between the compared voxels, the blur that parts fine detail from contrast, the
    # window of the correlation, and the depth under the scalp at which it starts. Coarser detail is shared by any two
    # heads.
    likeness_step_mm: float = 2.0
    detail_mm: float = 2.0
    window_mm: float = 7.0
    depth_mm: float = 14.0


INTENSITY = IntensitySettings()
