"""The numbers that steer Lee's mixtures, and the tissue classes that are made from them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TissueSettings:
    # Of the histogram. More allow narrower components, and take longer.
    bins: int = 200

    # A mixture has stopped changing if another component moves it by less than this many times what sampling would. A
    # lower factor gives more components.
    sampling_factor: float = 4.0

    # No component gets narrower than this many bins. A narrower one could fit a single grey level.
    narrowest_bins: float = 1.5

    # How long the search for the nearest mixture may take, and the EM that gives it a start.
    evaluations: int = 40
    starting_iterations: int = 60

    # This is added to each tissue's probability, so that a certain prior can overrule the histogram.
    least_probability: float = 1e-4

    # A tissue that the atlas gives less of the region is taken to be absent.
    least_share: float = 0.002

    # One more component must raise the share of voxels that agree with the atlas by this much. A lower price follows
    # the atlas more, and the histogram less.
    worth_a_component: float = 0.002

    # Two tissues whose means are closer than this are warned of. Bright tissue is 1.
    least_contrast: float = 0.04

    # Without the atlas, CSF is taken to have at most this share of white matter's intensity, and grey matter starts
    # at this share.
    brightest_csf: float = 0.3
    first_grey: float = 0.6


LEE = TissueSettings()
