"""The numbers that steer the Markov field and the clean-up after it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class MrfSettings:
    # The power to which the neighbours' probabilities are raised. A higher one gives smoother borders, and wears thin
    # structures away. It is under 1 because six neighbours are far from independent, and lower still after fusion,
    # which has already seen them.
    strength: float = 0.45
    strength_with_fusion: float = 0.15

    # The classifiers have seen the neighbours too, so they count this many times against them. With much less, the
    # field closes narrow sulci again.
    classifier_power: int = 16

    # A label that is this much less likely than the best, before neighbours, is not considered. That saves time.
    least_ratio: float = 2e-3

    # A border voxel changes only to a label that is this many times as likely, and has this prior there. Lower limits
    # follow the image more closely, and its noise too.
    border_ratio: float = 20.0
    least_border_prior: float = 0.05


MRF = MrfSettings()
