"""One step's examples, and the loss on them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
from torch import Tensor

from hierseg.fit.learnt.deep_box import CLASSES, SURROUNDINGS
from training.deep.crops import random_crops
from training.deep.hemispheres import Real, Rendered
from training.deep.pictured import Pictured
from training.learning import Crop, stacked, volume_loss
from training.u_net import Trainee

# This share of the rendered crops comes from the whole-head maps. Those show old age, and the others the tracers' borders.
_WHOLE_MAP_SHARE = 0.2
_DEFORMED_SHARE = 0.2  # of the pairs that are scanned anew come from a real head, which shows atrophy in real tissue.
_VOLUME_WEIGHT, _LEAST_VOXELS = 2.5, 150


@dataclass(frozen=True, eq=False)
class Lessons:
    """A step has two crops. If there are real heads, the second comes from one of them."""

    deep: Sequence[Rendered]
    whole: Sequence[Rendered]
    real: Sequence[Real]
    shape: tuple[int, int, int]
    tighter: Mapping[str, float]  # see `random_crops`

    def __call__(self, trainee: Trainee, random: np.random.Generator) -> Tensor:
        first, second = (self.whole if random.random() < _WHOLE_MAP_SHARE else self.deep for _ in range(2))
        halves: list[Rendered | Real] = [own[int(random.integers(len(own)))] for own in (first, self.real or second)]
        *inputs, shares = stacked([next(random_crops(half, self.shape, self.tighter, random)) for half in halves])
        return _loss(trainee(*inputs), shares)


@dataclass(frozen=True, eq=False)
class PairedLessons:
    """A step has two pieces of anatomy in two pictures each. One is scanned anew, and one is from a real head's pictures."""

    single: Lessons
    pictured: Sequence[Pictured]
    stripped_share: float  # of the steps, in which one picture of each pair is masked
    stressed: Mapping[str, int]  # how many more times these classes count in the loss on volumes

    def __call__(self, trainee: Trainee, random: np.random.Generator) -> Tensor:
        real = self.pictured[int(random.integers(len(self.pictured)))]
        # A round without stripping draws no number here. One more draw would change all its crops, and so the weights.
        stripped = self.stripped_share > 0 and random.random() < self.stripped_share
        crops = [*self._scanned_twice(random, stripped), *real.random_crops(self.single.shape, random, stripped)]
        *inputs, shares = stacked(crops)
        scores = trainee(*inputs)
        deep = list(CLASSES)[SURROUNDINGS:]
        counted = [n for n, name in enumerate(deep) for _ in range(1 + self.stressed.get(name, 0))]
        found, wanted = (x[..., SURROUNDINGS:].sum((1, 2))[:, counted] for x in (scores.softmax(3), shares))
        weight = _VOLUME_WEIGHT * len(counted) / len(deep)
        return _loss(scores, shares) + weight * volume_loss(found, wanted, _LEAST_VOXELS)

    def _scanned_twice(self, random: np.random.Generator, stripped: bool) -> list[Crop]:
        single = self.single
        halves: Sequence[Rendered | Real]
        if random.random() < _DEFORMED_SHARE:
            halves, tighter = single.real, {}  # Their teacher has learnt the tighter sizes.
        elif random.random() < _WHOLE_MAP_SHARE:
            halves, tighter = single.whole, dict(single.tighter)
        else:
            halves, tighter = single.deep, dict(single.tighter)
        half = halves[int(random.integers(len(halves)))]
        return list(islice(random_crops(half, single.shape, tighter, random, stripped), 2))


def _loss(scores: Tensor, shares: Tensor) -> Tensor:
    """Cross-entropy, in which the surrounding classes count little among themselves, plus 1 - Dice of the deep classes."""
    logs, shares = scores.flatten(0, 2).log_softmax(1), shares.flatten(0, 2)
    found, wanted = logs[:, SURROUNDINGS:].exp(), shares[:, SURROUNDINGS:]
    around = (1 - found.sum(1)).clamp_min(1e-6).log() * shares[:, :SURROUNDINGS].sum(1)
    by_class = (logs * shares).sum(0)
    entropy = by_class[SURROUNDINGS:].sum() + 0.3 * by_class[:SURROUNDINGS].sum() + 0.7 * around.sum()
    missed = ((found - wanted) ** 2).sum(0) / ((found**2 + wanted**2).sum(0) + 100)
    return -entropy / len(logs) + missed.mean()
