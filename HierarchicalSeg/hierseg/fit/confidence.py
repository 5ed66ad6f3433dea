"""One figure for a fit: the probability that its labels are good, by a logistic regression on the checks.

`Benchmarks/whole_heads.py calibrate` fits the weights, on varied heads and on fits that were made to go wrong.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

DOUBTFUL = 0.5  # a run with less confidence is warned of
_SHARP_ENOUGH = 0.45  # Steeper edges are no better. They come from ringing, or from another contrast.
BASE = -4.39  # the log odds of a bad result when every check has its usual value


@dataclass(frozen=True)
class Term:
    scale: Callable[[float], float]  # from the check's value to one that rises with doubt
    usual: float  # on that scale, among good results
    weight: float
    finding: str


TERMS = {
    "structure_agreement_nats": Term(lambda x: -x, -0.284, 10.8, "some structures have another tissue's intensity"),
    "drift_mm": Term(lambda x: np.log(x + 0.2), -0.187, 1.4, "the atlas slid far from where it was first placed"),
    "left_out_ml": Term(np.log1p, 0.088, 2.3, "tissue that looks like brain was left outside it"),
    "odd_sizes": Term(lambda x: np.log(x + 0.02), -2.141, 1.9, "some structures have implausible or unequal sizes"),
    "odd_cortex": Term(lambda x: x, 0.093, 5.6, "the cortex is implausibly thick or thin"),
    "ambiguity_nats": Term(
        lambda x: x, 0.175, 41.5, "its tissues are hard to tell apart, as after motion or with much noise"
    ),
    "sharpness": Term(
        lambda x: -np.log(np.minimum(x, _SHARP_ENOUGH) + 0.01), 0.848, 5.4, "it is blurred, as by motion"
    ),
}
BETTER_THAN_USUAL = -2.0  # the most that one check can lower the log odds, so that it cannot hide another's finding

# Labels can lie right on a scan whose header is wrong, and then every volume is wrong. Real heads stay within these.
MOST_STRETCH = 1.28  # of the brain's longest axis against its shortest, relative to the atlas's
SIZES = (0.55, 1.65)  # the brain's volume, relative to the atlas's
# The factor on the confidence of a head outside those limits, which ensures a warning. A convention.
_OF_WRONG_PROPORTIONS = 0.05


def excesses(checks: Mapping[str, float]) -> dict[str, float]:
    """How far each check lies beyond its usual value; 0 for one that could not be made."""
    return {name: float(np.nan_to_num(term.scale(checks[name]) - term.usual)) for name, term in TERMS.items()}


def doubts(checks: Mapping[str, float]) -> dict[str, float]:
    """What each check adds to the log odds of a bad result."""
    return {name: max(TERMS[name].weight * excess, BETTER_THAN_USUAL) for name, excess in excesses(checks).items()}


def wrong_proportions(size: float, stretch: float) -> bool:
    return stretch > MOST_STRETCH or not SIZES[0] < size < SIZES[1]


def confidence(checks: Mapping[str, float], size: float, stretch: float) -> float:
    by_checks = float(special.expit(-BASE - sum(doubts(checks).values())))
    return by_checks * (_OF_WRONG_PROPORTIONS if wrong_proportions(size, stretch) else 1)
