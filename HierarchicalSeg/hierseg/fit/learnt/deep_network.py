"""The deep classifier itself: a small U-Net (Ronneberger et al. 2015) that works in cells of 2 and 4 mm, and ends in voxels of 1 mm.

Utilities/training/deep/network.py is the same network in PyTorch, for training.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hierseg.core.sparse import Candidates, SparseMaps, grid_points
from hierseg.fit.learnt.layers import Layer, rectified
from hierseg.fit.learnt.picture import evened
from hierseg.kernels.wide import convolve

_SLOTS = 4  # classes that are kept for each voxel
_MIDDLE_MM, _REACH_MM = (66, 108, 88), 20  # Places in the atlas are scaled so that most lie between -1 and 1.


def hints(prior: np.ndarray, levels: np.ndarray, corner_mm: Sequence[float]) -> np.ndarray:
    """What each cell is told beside the image: the prior, how bright CSF and grey matter are, and its own place."""
    cells = prior.shape[:3]
    brightness = np.broadcast_to(evened(levels[:2], levels) / [3, 1], (*cells, 2))
    places = (grid_points(cells, 2).reshape(*cells, 3) + np.subtract(corner_mm, _MIDDLE_MM)) / _REACH_MM
    return np.concatenate([np.sqrt(prior), brightness, places], axis=3, dtype=np.float32)


@dataclass(frozen=True, eq=False)
class DeepNetwork:
    arrays: Mapping[str, np.ndarray]  # for each layer NAME.weights (width, width, width, inputs, outputs) and NAME.bias

    def shares(
        self, values: np.ndarray, levels: np.ndarray, prior: np.ndarray, corner_mm: Sequence[float]
    ) -> SparseMaps:
        """Each voxel's share of its likeliest classes, for a box whose sides are multiples of 8 voxels.

        `levels` holds the values of CSF, grey and white matter, and `prior` is given in cells of 2 voxels.
        """
        image = evened(values, levels)[..., None]
        fine = rectified(self._layer("image", image, stride=2), self._layer("hints", hints(prior, levels, corner_mm)))
        fine = rectified(self._layer("before", fine), fine)
        coarse = rectified(self._layer("down", fine, stride=2))
        for block in "ab":
            coarse = rectified(self._layer(f"{block}2", rectified(self._layer(f"{block}1", coarse))), coarse)
        fine = rectified(_unfolded(self._layer("up", coarse)), fine)
        fine = rectified(self._layer("after", fine), fine)

        # From here on, each cell holds the channels of its eight voxels, one after another.
        voxels = rectified(self._layer("split", fine), Layer.of(self.arrays, "near").for_cells().everywhere(image, 2))
        scores = self._layer("last", voxels.reshape(*fine.shape[:2], 8 * fine.shape[2], -1)).reshape(
            *fine.shape[:3], 8, -1
        )
        found = Candidates.empty(values.size, _SLOTS)
        labels, weights = (array.reshape(*values.shape, _SLOTS) for array in (found.labels, found.weights))
        convolve.likeliest_classes(scores, self._layer("direct", fine), prior.shape[3], labels, weights)
        return SparseMaps.of(found, values.shape, 1)

    def _layer(self, name: str, image: np.ndarray, stride: int = 1) -> np.ndarray:
        return Layer.of(self.arrays, name).everywhere(image, stride)


def _unfolded(cells: np.ndarray) -> np.ndarray:
    """From (X, Y, Z, 8 * channels) to (2 X, 2 Y, 2 Z, channels): each cell gives its eight parts their own values."""
    x, y, z = cells.shape[:3]
    return cells.reshape(x, y, z, 2, 2, 2, -1).transpose(0, 3, 1, 4, 2, 5, 6).reshape(2 * x, 2 * y, 2 * z, -1)
