"""One step's examples, and the loss on them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from hierseg.methods.lesions.network import VENTRICLE, from_the_middle, hints, may_hold_lesions, picture
from training.cell_network import RIM, Trainee
from training.fitting import shipped
from training.learning import Crop, stacked
from training.lesions.heads import Head
from training.lesions.painting import painted
from training.scanning import scanned

_CELLS, _SCORED, _CROPS = (
    20,
    1800,
    4,
)  # of a crop along each side, with its rim; how many of its cells are scored; and crops
_INNER = (slice(RIM, -RIM),) * 3


@dataclass(frozen=True, eq=False)
class Lessons:
    heads: Sequence[Head]
    masks: Sequence[np.ndarray]

    def __call__(self, trainee: Trainee, random: np.random.Generator) -> Tensor:
        crops, places = zip(*(self._crop(random) for _ in range(_CROPS)), strict=True)
        *inputs, shares = stacked(crops)
        scores = trainee(*inputs)
        odds = scores[..., 1] - scores[..., 0] + torch.from_numpy(np.stack(places))[..., None]
        losses = functional.binary_cross_entropy_with_logits(odds, shares[..., 1], shares.sum(3), reduction="sum")
        return 5 * losses / shares.sum().clamp(min=1)

    def _crop(self, random: np.random.Generator) -> tuple[Crop, np.ndarray]:
        """Half of the crops lie where lesions are common. The lesions lie up to a few millimetres from their own places."""
        head, mask = (
            self.heads[int(random.integers(len(self.heads)))],
            self.masks[int(random.integers(len(self.masks)))],
        )
        cells, least = np.array(head.prior.shape[:3]), random.choice([-np.inf, 0.5])
        while not may_hold_lesions(head.prior[at := tuple(random.integers(cells))] / 255) or head.place[at] < least:
            pass
        first = np.clip(np.array(at) - _CELLS // 2, 1, cells - _CELLS - 1)
        part = tuple(slice(a, a + 2 * _CELLS + 2) for a in 2 * first - 1 + random.integers(-1, 2, 3))
        own = tuple(slice(a, a + _CELLS) for a in first)

        knots = torch.from_numpy(head.in_atlas[own]).permute(3, 0, 1, 2)[None]
        points = functional.interpolate(knots, (2 * _CELLS + 2,) * 3, mode="trilinear")[0].numpy()
        points = np.rint(points + random.normal(0, 1.5, (3, 1, 1, 1))).astype(int)
        lesions = mask[:: random.choice([-1, 1])][
            tuple(x.clip(0, n - 1) for x, n in zip(points, mask.shape, strict=True))
        ]
        prior, place, in_atlas = head.prior[own] / np.float32(255), head.place[own], head.in_atlas[own]
        collapsed = np.pad(prior[..., VENTRICLE].repeat(2, 0).repeat(2, 1).repeat(2, 2), 1, "edge")
        values, levels, share = painted(head, part, collapsed, lesions, random)
        if random.random() < 0.5:
            values, share, prior, place, in_atlas = (x[::-1] for x in (values, share, prior, place, in_atlas))
        values, levels = scanned(values, levels, random, thick=0.35)
        told = hints(prior, from_the_middle(in_atlas + random.normal(0, 1.5, 3), shipped().priors.extent_mm), levels)

        inner, edge = _CELLS - 2 * RIM, 2 * RIM + 1
        by_cell = share[(slice(edge, -edge),) * 3].reshape(inner, 2, inner, 2, inner, 2)
        by_cell = by_cell.transpose(0, 2, 4, 1, 3, 5).reshape(inner**3, 8)
        wanted = may_hold_lesions(prior[_INNER]).ravel()
        scored = np.sort(np.argpartition(random.random(inner**3) - wanted, _SCORED)[:_SCORED])
        shares = np.stack([1 - by_cell[scored], by_cell[scored]], axis=2) * wanted[scored, None, None]
        return Crop(picture(values, levels), told, scored, shares), place[_INNER].ravel()[scored]
