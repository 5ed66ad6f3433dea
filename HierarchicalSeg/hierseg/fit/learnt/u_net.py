"""A small U-Net (Ronneberger et al. 2015) that works in cells of 2 and 4 mm, and ends in voxels of 1 mm.

It sees about 45 mm around a voxel. Utilities/training/u_net.py is the same network in PyTorch, for training.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hierseg.core.sparse import Candidates, SparseMaps
from hierseg.fit.learnt.layers import Layer, rectified
from hierseg.kernels.threads import one_by_one
from hierseg.kernels.wide import convolve

_SLOTS = 4  # classes that are kept for each voxel


@dataclass(frozen=True, eq=False)
class UNet:
    arrays: Mapping[str, np.ndarray]  # for each layer NAME.weights (width, width, width, inputs, outputs) and NAME.bias

    def shares(self, values: np.ndarray, hints: np.ndarray, classes: int, wanted: np.ndarray) -> SparseMaps:
        """Each voxel's share of its likeliest classes, for one scan. A cell outside the mask `wanted` has none."""
        image = values[..., None]
        features, padded = self.features(image, hints), bordered(image)
        rows = (values.size, _SLOTS)
        found = Candidates(np.zeros(rows, np.uint16), np.zeros(rows, np.float32))
        labels, weights = (
            array.reshape(len(wanted), 2, *values.shape[1:], _SLOTS) for array in (found.labels, found.weights)
        )

        def plane(x: int) -> None:
            cells = np.flatnonzero(wanted[x])
            if len(cells):
                by_voxel, by_cell = self.scores(padded, features, x * wanted[x].size + cells)
                convolve.likeliest_classes(by_voxel, by_cell, classes, cells, labels[x], weights[x])

        list(one_by_one(plane, len(wanted)))
        return SparseMaps.of(found, values.shape, 1)

    def features(self, image: np.ndarray, hints: np.ndarray) -> np.ndarray:
        """(X / 2 + 2, Y / 2 + 2, Z / 2 + 2, channels) for an image (X, Y, Z, scans) and its cells' hints, with a border.

        The image's sides are multiples of 4. The later layers are left to `scores`, since only some cells need them.
        """
        fine = rectified(self._everywhere("image", image, stride=2), self._everywhere("hints", hints))
        fine = rectified(self._everywhere("before", fine), fine)
        coarse = rectified(self._everywhere("down", fine, stride=2))
        for block in "ab":
            inner = rectified(self._everywhere(f"{block}1", coarse))
            coarse = rectified(self._everywhere(f"{block}2", inner), coarse)
        return bordered(rectified(_unfolded(self._everywhere("up", coarse)), fine))

    def scores(self, image: np.ndarray, features: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The classes' scores in some cells, as the two terms of a sum: (cells, 8, classes) and (cells, classes).

        `image` has a border of one voxel, and `cells` are flat indices. Empty classes fill the last axis.
        """
        x, y, z = at = np.unravel_index(cells, np.subtract(features.shape[:3], 2))
        after = self._layers["after"].at(features, np.ravel_multi_index(at, features.shape[:3]))
        after = rectified(after, features[x + 1, y + 1, z + 1])
        near = self._near.at(image, 2 * np.ravel_multi_index(at, image.shape[:3]))
        voxels = rectified(self._layers["split"].on_rows(after), near)
        by_voxel = self._layers["last"].on_rows(voxels.reshape(8 * len(cells), -1))
        return by_voxel.reshape(len(cells), 8, -1), self._layers["direct"].on_rows(after)

    @cached_property
    def _layers(self) -> dict[str, Layer]:
        return Layer.by_name(self.arrays)

    @cached_property
    def _near(self) -> Layer:
        return self._layers["near"].for_cells()

    def _everywhere(self, name: str, image: np.ndarray, stride: int = 1) -> np.ndarray:
        return self._layers[name].everywhere(image, stride)


def bordered(image: np.ndarray) -> np.ndarray:
    """(X + 2, Y + 2, Z + 2, channels)"""
    return np.pad(image, [(1, 1)] * 3 + [(0, 0)])


def _unfolded(cells: np.ndarray) -> np.ndarray:
    """From (X, Y, Z, 8 * channels) to (2 X, 2 Y, 2 Z, channels): each cell gives its eight parts their own values."""
    x, y, z = cells.shape[:3]
    return cells.reshape(x, y, z, 2, 2, 2, -1).transpose(0, 3, 1, 4, 2, 5, 6).reshape(2 * x, 2 * y, 2 * z, -1)
