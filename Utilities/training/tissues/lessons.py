"""One step's examples, and the loss on them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from torch import Tensor

from hierseg.fit.learnt.picture import evened
from hierseg.fit.learnt.tissue_box import CORTEX
from hierseg.fit.learnt.tissue_network import hints, median_levels
from training.cell_network import RIM, Trainee
from training.learning import Crop, stacked
from training.scanning import recurved, scanned
from training.tissues.brains import Real, Rendered
from training.tissues.painting import painted

_CELLS, _SCORED = 22, 2000  # of a crop along each side, with its rim; and how many of its cells are scored


@dataclass(frozen=True, eq=False)
class Lessons:
    """A step has four crops. If there are real heads, two come from them."""

    rendered: Sequence[Rendered]
    real: Sequence[Real]

    def __call__(self, trainee: Trainee, random: np.random.Generator) -> Tensor:
        sources: list[Sequence[Rendered | Real]] = [self.rendered, self.real or self.rendered] * 2
        crops = [_crop(own[int(random.integers(len(own)))], random) for own in sources]
        *inputs, shares = stacked(crops)
        return -(trainee(*inputs).log_softmax(3) * shares).sum() / shares.sum()


def _crop(head: Rendered | Real, random: np.random.Generator) -> Crop:
    cells = np.array(head.prior.shape[:3])
    while head.prior[tuple(centre := random.integers(cells))][CORTEX] < 100:
        pass
    first = np.clip(centre - _CELLS // 2, 1, cells - _CELLS - 1)
    # The voxels lie up to a millimetre beside their cells, which adds to the errors of the prior.
    part = tuple(slice(a, a + 2 * _CELLS + 2) for a in 2 * first - 1 + random.integers(-1, 2, 3))
    if isinstance(head, Rendered):
        values, levels, shares = painted(head, part, random)
    else:
        assert head.shares is not None
        (values, levels), shares = (
            recurved(head.values[part], head.levels, 0.05, random),
            head.shares[part] / np.float32(255),
        )
    prior = head.prior[tuple(slice(a, a + _CELLS) for a in first)] / np.float32(255)
    if random.random() < 0.5:
        values, shares, prior = values[::-1], shares[::-1], prior[::-1]
    values, levels = scanned(values, levels, random)
    errors = (levels[2] - levels[1]) * random.normal(0, (0, 0.08, 0.04))  # A whole brain's medians are not a crop's.
    levels = median_levels(values[1:-1, 1:-1, 1:-1], levels[0], prior) + errors

    inner, edge = _CELLS - 2 * RIM, 2 * RIM + 1
    by_cell = shares[edge:-edge, edge:-edge, edge:-edge].reshape(inner, 2, inner, 2, inner, 2, -1)
    by_cell = by_cell.transpose(0, 2, 4, 1, 3, 5, 6).reshape(inner**3, 8, -1)
    wanted = (prior[RIM:-RIM, RIM:-RIM, RIM:-RIM, CORTEX] > 0).ravel() & by_cell.any(axis=(1, 2))
    scored = np.sort(np.argpartition(random.random(inner**3) - wanted, _SCORED)[:_SCORED])
    return Crop(evened(values, levels), hints(prior, levels), scored, by_cell[scored] * wanted[scored, None, None])
