"""Keeping a structure's shares at the structure.

The loss on volumes can be met by a faint haze of a class anywhere in a crop, and a network that labels its own real heads
passes that haze on. It depends on what lies around the brain, and so it would make a volume follow a scan's mask.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from hierseg.core.sparse import Candidates, SparseMaps
from hierseg.fit.learnt.deep_box import CLASSES, SURROUNDINGS
from hierseg.fit.learnt.deep_network import DeepNetwork


class ClearTeacher(DeepNetwork):
    """Where the prior does not know a deep class, it keeps a share only in the voxels of which it has the most."""

    def shares(
        self, values: np.ndarray, levels: np.ndarray, prior: np.ndarray, corner_mm: Sequence[float]
    ) -> SparseMaps:
        found = super().shares(values, levels, prior, corner_mm)
        known = (prior > 0).repeat(2, 0).repeat(2, 1).repeat(2, 2)
        kept = np.take_along_axis(known, found.labels, 3) | (found.labels < SURROUNDINGS)
        kept[..., 0] = True
        rows = found.rows
        cleared = Candidates(rows.labels, (rows.weights * kept.reshape(rows.weights.shape)).astype(np.float32))
        return SparseMaps.of(cleared.regrouped(np.arange(len(CLASSES)), kept.shape[3]), found.shape, found.spacing_mm)


def is_haze(hints: Tensor, cells: Tensor, shares: Tensor) -> Tensor:
    """(crops, cells, classes) Whether neither the prior nor the right answer has any of a class in a scored cell."""
    prior = hints.flatten(1, 3)[torch.arange(len(cells))[:, None], cells, : len(CLASSES)]
    return (prior == 0) & (shares.sum(2) == 0)
