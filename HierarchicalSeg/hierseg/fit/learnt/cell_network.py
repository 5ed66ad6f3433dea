"""The network that classifies tissues: three convolutions over cells of 2 mm, and a step that divides each cell.

It sees 12 mm around a voxel. Utilities/training/cell_network.py is the same network in PyTorch, for training.
"""

from collections.abc import Callable, Mapping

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
    are looked at, `wanted` is a mask of those, and `hints` gives what some cells are told beside the picture.
    """
    shape, image = tuple(n // 2 for n in picture.shape), np.pad(picture, 1, "edge")[..., None]
    classes = len(arrays["last.bias"])

    # The maps of cells have an empty border. For each cell: the first voxel and the first cell that it looks at, and itself.
    x, y, z = np.unravel_index(brain, shape)
    voxel = 2 * np.ravel_multi_index((x, y, z), image.shape[:3])
    corner, own = (np.ravel_multi_index((x + n, y + n, z + n), np.add(shape, 2)) for n in (0, 1))
    first, second = np.zeros((2, *np.add(shape, 2), len(arrays["image.bias"])), np.float32)
    first_rows, second_rows = (maps.reshape(-1, maps.shape[3]) for maps in (first, second))
    layer = {name.split(".")[0]: Layer.of(arrays, name.split(".")[0]) for name in arrays}

    def look(p: slice) -> None:
        told = layer["hints"].on_rows(hints(brain[p]))
        put_rows(first_rows, own[p], rectified(layer["image"].at(image, voxel[p]), told))

    def widen(p: slice) -> None:
        put_rows(second_rows, own[p], rectified(layer["first"].at(first, corner[p]), first_rows.take(own[p], 0)))

    def divide(p: slice) -> None:
        cells = rectified(layer["second"].at(second, corner[p]), second_rows.take(own[p], 0))
        voxels = rectified(layer["split"].on_rows(cells), near.at(image, voxel[p]))
        scores = last.on_rows(voxels)
        odds = np.exp(np.clip(scores, -30, 30, out=scores), out=scores)
        reweigh.normalise(odds.reshape(-1, classes), np.ones(classes, np.float32), shares[p].reshape(-1, classes))

    in_pieces(look, len(brain), pieces=32)
    in_pieces(widen, len(brain), pieces=32)
    voxel, corner, own = voxel[wanted], corner[wanted], own[wanted]
    near = layer["near"].for_cells()
    last = Layer(np.kron(np.eye(8, dtype=np.float32), layer["last"].weights), np.tile(layer["last"].bias, 8))
    shares = np.empty((len(own), 8, classes), np.float32)
    in_pieces(divide, len(own), pieces=1 + len(own) // _CELLS)
    return shares
