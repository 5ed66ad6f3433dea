"""One figure for a fit: the probability that its labels are good, by a logistic regression on the checks.

`Benchmarks/whole_heads.py calibrate` fits the weights, on varied heads and on fits that were made to go wrong.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from hierseg.fit.judgement_settings import JUDGEMENT

BASE = -6.03  # the log odds of a bad result when every check has its usual value


@dataclass(frozen=True)
class Term:
    scale: Callable[[float], float]  # from the check's value to one that rises with doubt
    usual: float  # on that scale, among good results
    weight: float
    finding: str


TERMS = {
    "structure_agreement_nats": Term(lambda x: -x, -0.289, 2.0, "some structures have another tissue's intensity"),
    "drift_mm": Term(lambda x: np.log(x + 0.2), -0.161, 1.0, "the atlas slid far from where it was first placed"),
    "left_out_ml": Term(np.log1p, 0.092, 2.3, "tissue that looks like brain was left outside it"),
    "odd_sizes": Term(lambda x: np.log(x + 0.02), -2.133, 3.9, "some structures have implausible or unequal sizes"),
    "odd_cortex": Term(lambda x: x, 0.092, 5.1, "the cortex is implausibly thick or thin"),
    "ambiguity_nats": Term(
        lambda x: x, 0.174, 60.3, "its tissues are hard to tell apart, as after motion or with much noise"
    ),
    "abruptness": Term(lambda x: -x, -0.425, 33.8, "it is blurred, as by motion"),
    "ghosting": Term(lambda x: x, 0.180, 10.9, "its edges are repeated, as after motion"),
    "overlap": Term(lambda x: -x, -0.742, 40.8, "its structures' borders do not follow the atlas's"),
}


def excesses(checks: Mapping[str, float]) -> dict[str, float]:
    """How far each check lies beyond its usual value; 0 for one that could not be made."""
    return {name: float(np.nan_to_num(term.scale(checks[name]) - term.usual)) for name, term in TERMS.items()}


def doubts(checks: Mapping[str, float]) -> dict[str, float]:
    """What each check adds to the log odds of a bad result."""
    return {
        name: max(TERMS[name].weight * excess, JUDGEMENT.better_than_usual) for name, excess in excesses(checks).items()
    }


def wrong_proportions(size: float, stretch: float) -> bool:
    return stretch > JUDGEMENT.most_stretch or not JUDGEMENT.sizes[0] < size < JUDGEMENT.sizes[1]


def _agrees_weakly(checks: Mapping[str, float]) -> bool:
    return checks["structure_agreement_nats"] < JUDGEMENT.placed_nats


def may_be_misplaced(checks: Mapping[str, float], shown: float) -> bool:
    """For a scan that shows this share of the brain."""
    return shown < JUDGEMENT.scrap_shown or (shown < JUDGEMENT.slab_shown and _agrees_weakly(checks))


def is_unplaced_scrap(checks: Mapping[str, float], shown: float) -> bool:
    """The usual values are those of whole heads, so no check may make up for one that alone would make the fit doubtful."""
    return shown < JUDGEMENT.scrap_shown and (_agrees_weakly(checks) or BASE + max(doubts(checks).values()) > 0)


def confidence(checks: Mapping[str, float], size: float, stretch: float) -> float:
    """1 / (1 + exp(BASE + the sum of `doubts`)). `size` and `stretch` are ratios to the atlas's volume and proportions."""
    by_checks = float(np.exp(-np.logaddexp(0, BASE + sum(doubts(checks).values()))))
    if wrong_proportions(size, stretch):
        factor = JUDGEMENT.wrong_proportions_factor
    else:
        factor = 1
    return by_checks * factor
