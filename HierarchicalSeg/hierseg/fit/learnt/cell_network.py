"""The network that classifies tissues: three convolutions over cells of 2 mm, and a step that divides each cell.

It sees 12 mm around a voxel. Utilities/training/cell_network.py is the same network in PyTorch, for training.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from hierseg.core.rows import put_rows
from hierseg.fit.learnt.layers import Layer, rectified
from hierseg.kernels import reweigh
from hierseg.kernels.threads import in_pieces

_CELLS = 2000  # that are divided at a time, so that their voxels fit in the processor's cache


def cell_shares(
    arrays: Mapping[str, np.ndarray],
    picture: np.ndarray,
    hints: Callable[[np.ndarray], np.ndarray],
    brain: np.ndarray,
    wanted: np.ndarray,
) -> np.ndarray:
    """The shares (wanted cells, 8, classes) of each voxel of a picture, whose cells have two voxels along each axis.

    `arrays` has for each layer NAME.weights (width, width, width, inputs, outputs) and NAME.bias. `brain` lists the cells that
    are looked at in rising order, `wanted` is a mask of those, and `hints` gives what some cells are told beside the picture.
    """
    shape, image = tuple(n // 2 for n in picture.shape), np.pad(picture, 1, "edge")[..., None]
    layer = Layer.by_name(arrays)
    places = np.unravel_index(brain, shape)
    voxel = 2 * np.ravel_multi_index(places, image.shape[:3])  # the first one that each cell looks at
    cells = _Cells(np.ravel_multi_index(places, np.add(shape, 2)), shape[1] + 2, shape[2] + 2)
    features = np.empty((len(brain), len(layer["image"].bias)), np.float32)

    def look(p: slice) -> None:
        features[p] = rectified(layer["image"].at(image, voxel[p]), layer["hints"].on_rows(hints(brain[p])))

    in_pieces(look, len(brain), pieces=32)
    features = cells.widened(layer["first"], features, np.arange(len(brain)))
    features = cells.widened(layer["second"], features, np.flatnonzero(wanted))
    return _divided(layer, features, image, voxel[wanted])


@dataclass(frozen=True, eq=False)
class _Cells:
    """Some cells of a grid with an empty border. Their features are kept in rows, since a whole map takes twice the memory."""

    corners: np.ndarray  # rising flat indices: for each cell, the first of the 27 that it looks at
    lines: int  # in a plane of that grid
    length: int  # of a line

    def widened(self, layer: Layer, features: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """max(features + a convolution of them, 0) in the `chosen` rows."""
        plane, channels = self.lines * self.length, features.shape[1]
        own, out = self.corners + (plane + self.length + 1), np.empty((len(chosen), channels), np.float32)

        def slab(p: slice) -> None:
            corners = self.corners[chosen[p]]
            start, stop = corners[0] // plane * plane, (corners[-1] // plane + 3) * plane
            within, laid_out = (
                slice(*np.searchsorted(own, (start, stop))),
                np.zeros((stop - start, channels), np.float32),
            )
            put_rows(laid_out, own[within] - start, features[within])
            found = layer.at(laid_out.reshape(-1, self.lines, self.length, channels), corners - start)
            out[p] = rectified(found, features.take(chosen[p], axis=0))

        if len(chosen):
            in_pieces(slab, len(chosen), pieces=12)
        return out


def _divided(layer: Mapping[str, Layer], features: np.ndarray, image: np.ndarray, voxel: np.ndarray) -> np.ndarray:
    """The shares (cells, 8, classes), from the cells' features and a second look at their voxels."""
    near, classes = layer["near"].for_cells(), len(layer["last"].bias)
    last = Layer(np.kron(np.eye(8, dtype=np.float32), layer["last"].weights), np.tile(layer["last"].bias, 8))
    shares = np.empty((len(features), 8, classes), np.float32)

    def divide(p: slice) -> None:
        scores = last.on_rows(rectified(layer["split"].on_rows(features[p]), near.at(image, voxel[p])))
        odds = np.exp(np.clip(scores, -30, 30, out=scores), out=scores)
        reweigh.normalise(odds.reshape(-1, classes), np.ones(classes, np.float32), shares[p].reshape(-1, classes))

    in_pieces(divide, len(features), pieces=1 + len(features) // _CELLS)
    return shares
