"""One step's examples, and the loss on them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
from torch import Tensor

from hierseg.fit.learnt.picture import evened
from hierseg.fit.learnt.tissue_box import CEREBELLAR_CORTEX, CORTEX, HIND_WHITE, WHITE
from hierseg.fit.learnt.tissue_network import hints, is_classified, median_levels
from training.cell_network import RIM, Trainee
from training.learning import Crop, by_cell, stacked, volume_loss
from training.pictures import random_pair
from training.scanning import scanned, scanned_again
from training.tissues.brains import Rendered
from training.tissues.painting import painted
from training.tissues.pictured import Pictured

_CELLS, _SCORED = 22, 2600  # of a crop along each side, with its rim; and how many of its cells are scored
_ANYWHERE = {CORTEX: 0.72, CEREBELLAR_CORTEX: 0.08, HIND_WHITE: 0.2}  # how often a crop's centre lies in each part
_BEHIND = {CEREBELLAR_CORTEX: 0.4, HIND_WHITE: 0.6}
_VOLUME_WEIGHT, _LEAST_VOXELS = 2, 1000


@dataclass(frozen=True, eq=False)
class FirstLessons:
    """A step has three rendered crops, and one of a real hindbrain."""

    rendered: Sequence[Rendered]
    real: Sequence[Pictured]

    def __call__(self, trainee: Trainee, random: np.random.Generator) -> Tensor:
        crops = [next(_rendered_crops(self.rendered, random)) for _ in range(3)]
        *inputs, shares = stacked([*crops, next(_real_crops(self.real, _BEHIND, random))])
        return _entropy(trainee(*inputs), shares)


@dataclass(frozen=True, eq=False)
class PairedLessons:
    """A step has a rendered and a real piece of brain, in two pictures each."""

    rendered: Sequence[Rendered]
    real: Sequence[Pictured]

    def __call__(self, trainee: Trainee, random: np.random.Generator) -> Tensor:
        crops = [*islice(_rendered_crops(self.rendered, random), 2), *_real_crops(self.real, _ANYWHERE, random)]
        *inputs, shares = stacked(crops)
        scores = trainee(*inputs)
        found = (scores.softmax(3) * shares.sum(3, keepdim=True)).sum((1, 2))
        return _entropy(scores, shares) + _VOLUME_WEIGHT * volume_loss(found, shares.sum((1, 2)), _LEAST_VOXELS)


def _entropy(scores: Tensor, shares: Tensor) -> Tensor:
    return -(scores.log_softmax(3) * shares).sum() / shares.sum()


def _rendered_crops(heads: Sequence[Rendered], random: np.random.Generator) -> Iterator[Crop]:
    """Endless scans of one piece of brain."""
    head = heads[int(random.integers(len(heads)))]
    first = _first_cell(head.prior, _ANYWHERE, random)
    # The voxels lie up to a millimetre beside their cells, which adds to the errors of the prior.
    part = tuple(slice(a, a + 2 * _CELLS + 2) for a in 2 * first - 1 + random.integers(-1, 2, 3))
    perfect, true_levels, shares = painted(head, part, random)
    prior = head.prior[tuple(slice(a, a + _CELLS) for a in first)] / np.float32(255)
    if random.random() < 0.5:
        perfect, shares, prior = perfect[::-1], shares[::-1], prior[::-1]
    answer = _scored(shares, prior, random)
    errors = random.normal(0, (0, 0.08, 0.04))  # A whole brain's medians are not a crop's.
    values, levels = scanned(perfect, true_levels, random)
    while True:
        if np.count_nonzero(prior[..., CORTEX] > 0.7) > 300 and np.count_nonzero(prior[..., WHITE] > 0.9) > 50:
            levels = median_levels(values[1:-1, 1:-1, 1:-1], levels[0], prior) + (levels[2] - levels[1]) * errors
        yield Crop(evened(values, levels), hints(prior, levels), *answer)
        values, levels = scanned_again(perfect, true_levels, random)


def _real_crops(heads: Sequence[Pictured], centres: dict[int, float], random: np.random.Generator) -> Iterator[Crop]:
    """One piece of brain in two of its pictures."""
    head = heads[int(random.integers(len(heads)))]
    first, step = _first_cell(head.priors[0], centres, random), random.choice([-1, 1])
    own = tuple(slice(a, a + _CELLS) for a in first)
    part = tuple(slice(a, a + 2 * _CELLS + 2) for a in 2 * first - 1 + random.integers(-1, 2, 3))
    answer = _scored(head.shares[part][::step] / np.float32(255), head.priors[0][own][::step] / np.float32(255), random)
    for number in random_pair(len(head.values), random):
        values, prior = head.values[number][part][::step], head.priors[number][own][::step] / np.float32(255)
        yield Crop(evened(values.astype(np.float32), head.levels[number]), hints(prior, head.levels[number]), *answer)


def _first_cell(prior: np.ndarray, centres: dict[int, float], random: np.random.Generator) -> np.ndarray:
    cells, part = np.array(prior.shape[:3]), random.choice(list(centres), p=list(centres.values()))
    while prior[tuple(centre := random.integers(cells))][part] < 100:
        pass
    return np.clip(centre - _CELLS // 2, 1, cells - _CELLS - 1)


def _scored(shares: np.ndarray, prior: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The cells that are scored, and their shares."""
    answers = by_cell(shares[(slice(2 * RIM + 1, -2 * RIM - 1),) * 3])
    wanted = is_classified(prior[(slice(RIM, -RIM),) * 3]).ravel() & answers.any(axis=(1, 2))
    scored = np.sort(np.argpartition(random.random(len(wanted)) - wanted, _SCORED)[:_SCORED])
    return scored, answers[scored] * wanted[scored, None, None]
