"""The deep classifier itself, and what it is told."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hierseg.core.sparse import SparseMaps, grid_points
from hierseg.fit.learnt.picture import evened, evened_levels
from hierseg.fit.learnt.u_net import UNet

_MIDDLE_MM, _REACH_MM = (66, 108, 88), 20  # Places in the atlas are scaled so that most lie between -1 and 1.


def hints(prior: np.ndarray, levels: np.ndarray, corner_mm: Sequence[float]) -> np.ndarray:
    """What each cell is told beside the image: the prior, how bright CSF and grey matter are, and its own place."""
    cells = prior.shape[:3]
    brightness = np.broadcast_to(evened_levels(levels), (*cells, 2))
    places = (grid_points(cells, 2).reshape(*cells, 3) + np.subtract(corner_mm, _MIDDLE_MM)) / _REACH_MM
    return np.concatenate([np.sqrt(prior), brightness, places], axis=3, dtype=np.float32)


@dataclass(frozen=True, eq=False)
class DeepNetwork:
    arrays: Mapping[str, np.ndarray]

    def shares(
        self, values: np.ndarray, levels: np.ndarray, prior: np.ndarray, corner_mm: Sequence[float]
    ) -> SparseMaps:
        """Each voxel's share of its likeliest classes, for a box whose sides are multiples of 8 voxels.

        `levels` holds the values of CSF, grey and white matter, and `prior` is given in cells of 2 voxels.
        """
        every_cell = np.ones(prior.shape[:3], bool)
        return UNet(self.arrays).shares(
            evened(values, levels), hints(prior, levels, corner_mm), prior.shape[3], every_cell
        )
