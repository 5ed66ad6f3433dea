"""One step's examples, and the loss on them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from torch import Tensor

from hierseg.fit.learnt.deep_box import SURROUNDINGS
from training.deep.crops import random_crop
from training.deep.hemispheres import Real, Rendered
from training.deep.network import Trainee
from training.learning import stacked

# This share of the rendered crops comes from the whole-head maps. Those show old age, and the others the tracers' borders.
_WHOLE_MAP_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class Lessons:
    """A step has two crops. If there are real heads, the second comes from one of them."""

    deep: Sequence[Rendered]
    whole: Sequence[Rendered]
    real: Sequence[Real]
    shape: tuple[int, int, int]
    tighter: Mapping[str, float]  # see `random_crop`

    def __call__(self, trainee: Trainee, random: np.random.Generator) -> Tensor:
        first, second = (self.whole if random.random() < _WHOLE_MAP_SHARE else self.deep for _ in range(2))
        halves: list[Rendered | Real] = [own[int(random.integers(len(own)))] for own in (first, self.real or second)]
        *inputs, shares = stacked([random_crop(half, self.shape, self.tighter, random) for half in halves])
        return _loss(trainee(*inputs), shares)


def _loss(scores: Tensor, shares: Tensor) -> Tensor:
    """Cross-entropy, in which the surrounding classes count little among themselves, plus 1 - Dice of the deep classes."""
    logs, shares = scores.flatten(0, 2).log_softmax(1), shares.flatten(0, 2)
    found, wanted = logs[:, SURROUNDINGS:].exp(), shares[:, SURROUNDINGS:]
    around = (1 - found.sum(1)).clamp_min(1e-6).log() * shares[:, :SURROUNDINGS].sum(1)
    by_class = (logs * shares).sum(0)
    entropy = by_class[SURROUNDINGS:].sum() + 0.3 * by_class[:SURROUNDINGS].sum() + 0.7 * around.sum()
    missed = ((found - wanted) ** 2).sum(0) / ((found**2 + wanted**2).sum(0) + 100)
    return -entropy / len(logs) + missed.mean()
