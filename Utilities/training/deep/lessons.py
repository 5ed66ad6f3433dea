"""One step's examples, and the loss on them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np
from torch import Tensor

from hierseg.fit.learnt.deep_box import CLASSES, SURROUNDINGS
from training.deep.crops import random_crops
from training.deep.haze import is_haze
from training.deep.hemispheres import Real, Rendered
from training.deep.pictured import Pictured
from training.learning import Crop, stacked, volume_loss
from training.scanning import Masking, masked, sharpened
from training.u_net import Trainee

# This share of the rendered crops comes from the whole-head maps. Those show old age, and the others the tracers' borders.
_WHOLE_MAP_SHARE = 0.2
_DEFORMED_SHARE = 0.2  # of the pairs that are scanned anew come from a real head, which shows atrophy in real tissue.
_VOLUME_WEIGHT, _LEAST_VOXELS = 2.5, 150
_HAZE_WEIGHT = 4  # Haze counts more than a wrong volume, since few of the cells far from a structure are scored.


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


@dataclass(frozen=True)
class Pairing:
    stressed: Mapping[str, int] = field(default_factory=dict)  # how many more times these count in the loss on volumes
    masked_share: float = 0  # of the steps, in which `masking` changes the second picture of each pair
    masking: Masking = masked
    sharpened_share: float = 0  # of the steps, in which the first picture is sharpened
    clear: bool = False  # whether haze counts as an error, and not as a part of a volume


@dataclass(frozen=True, eq=False)
class PairedLessons:
    """A step has two pieces of anatomy in two pictures each. One is scanned anew, and one is from a real head's pictures."""

    single: Lessons
    pictured: Sequence[Pictured]
    pairing: Pairing

    def __call__(self, trainee: Trainee, random: np.random.Generator) -> Tensor:
        real = self.pictured[int(random.integers(len(self.pictured)))]
        pairing, masking = self.pairing, None
        if _happens(pairing.masked_share, random):
            masking = pairing.masking
        crops = [*self._scanned_twice(random, masking), *real.random_crops(self.single.shape, random, masking)]
        if _happens(pairing.sharpened_share, random):
            crops[::2] = [replace(crop, image=sharpened(crop.image, random.uniform(0.5, 2))) for crop in crops[::2]]
        image, hints, cells, shares = stacked(crops)
        scores = trainee(image, hints, cells)
        by_cell = scores.softmax(3).sum(2)
        in_haze = by_cell * (is_haze(hints, cells, shares) & pairing.clear)

        deep = list(CLASSES)[SURROUNDINGS:]
        counted = [SURROUNDINGS + n for n, name in enumerate(deep) for _ in range(1 + pairing.stressed.get(name, 0))]
        found, haze, wanted = (x.sum(1)[:, counted] for x in (by_cell - in_haze, in_haze, shares.sum(2)))
        errors = volume_loss(found, wanted, _LEAST_VOXELS) + _HAZE_WEIGHT * (haze / (wanted + _LEAST_VOXELS)).mean()
        return _loss(scores, shares) + _VOLUME_WEIGHT * len(counted) / len(deep) * errors

    def _scanned_twice(self, random: np.random.Generator, masking: Masking | None) -> list[Crop]:
        single = self.single
        halves: Sequence[Rendered | Real]
        if random.random() < _DEFORMED_SHARE:
            halves, tighter = single.real, {}  # Their teacher has learnt the tighter sizes.
        elif random.random() < _WHOLE_MAP_SHARE:
            halves, tighter = single.whole, dict(single.tighter)
        else:
            halves, tighter = single.deep, dict(single.tighter)
        half = halves[int(random.integers(len(halves)))]
        return list(islice(random_crops(half, single.shape, tighter, random, masking), 2))


def _happens(share: float, random: np.random.Generator) -> bool:
    """A share of 0 draws no number. One more draw would change all the crops of a round, and so its weights."""
    return share > 0 and random.random() < share


def _loss(scores: Tensor, shares: Tensor) -> Tensor:
    """Cross-entropy, in which the surrounding classes count little among themselves, plus 1 - Dice of the deep classes."""
    logs, shares = scores.flatten(0, 2).log_softmax(1), shares.flatten(0, 2)
    found, wanted = logs[:, SURROUNDINGS:].exp(), shares[:, SURROUNDINGS:]
    around = (1 - found.sum(1)).clamp_min(1e-6).log() * shares[:, :SURROUNDINGS].sum(1)
    by_class = (logs * shares).sum(0)
    entropy = by_class[SURROUNDINGS:].sum() + 0.3 * by_class[:SURROUNDINGS].sum() + 0.7 * around.sum()
    missed = ((found - wanted) ** 2).sum(0) / ((found**2 + wanted**2).sum(0) + 100)
    return -entropy / len(logs) + missed.mean()
