"""The tissue classifier itself: three convolutions over cells of 2 mm, and a last step that divides each cell into its voxels.

It sees 12 mm around a voxel. Utilities/training/tissues/network.py is the same network in PyTorch, for training.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hierseg.fit.learnt.layers import Layer, rectified
from hierseg.fit.learnt.picture import evened
from hierseg.fit.learnt.tissue_box import CORTEX, TISSUES, WHITE
from hierseg.kernels.threads import in_pieces

_LEAST_PRIOR = (
    0.002  # A cell with less than this of brain is not looked at, and one with less of cortex is not classified.
)


def median_levels(values: np.ndarray, fluid: float, prior: np.ndarray) -> np.ndarray:
    """The values of CSF, cortex and white matter. The last two are medians, which blur moves less than it moves the fit's means."""
    medians = []
    for part, sure in ((CORTEX, 0.7), (WHITE, 0.9)):
        chance = prior[..., part]
        medians.append(np.median(values[::2, ::2, ::2][chance >= min(sure, 0.9 * chance.max())]))
    return np.array([fluid, *medians])


def hints(prior: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """What each cell is told beside the image: the prior, and how bright CSF and grey matter are."""
    brightness = np.broadcast_to(evened(levels[:2], levels) / [3, 1], (*prior.shape[:-1], 2))
    return np.concatenate([np.sqrt(prior), brightness], axis=-1, dtype=np.float32)


@dataclass(frozen=True, eq=False)
class TissueNetwork:
    arrays: Mapping[str, np.ndarray]  # for each layer NAME.weights (width, width, width, inputs, outputs) and NAME.bias

    def shares(self, values: np.ndarray, fluid: float, prior: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The flat indices of the cells that may hold cortex, and the shares (cells, 8, TISSUES) of their voxels.

        `fluid` is the value of CSF, and `prior` is given in cells of 2 voxels.
        """
        levels = median_levels(values, fluid, prior)
        shape, prior = prior.shape[:3], prior.reshape(-1, prior.shape[3])
        image = np.pad(evened(values, levels), 1, "edge")[..., None]
        brain = np.flatnonzero(np.einsum("np->n", prior) > _LEAST_PRIOR)
        wanted = prior[brain, CORTEX] > _LEAST_PRIOR

        # The maps of cells have an empty border. For each cell: the first voxel and the first cell that it looks at, and itself.
        x, y, z = np.unravel_index(brain, shape)
        voxel = 2 * np.ravel_multi_index((x, y, z), image.shape[:3])
        corner, own = (np.ravel_multi_index((x + n, y + n, z + n), np.add(shape, 2)) for n in (0, 1))
        first, second = np.zeros((2, *np.add(shape, 2), len(self.arrays["image.bias"])), np.float32)
        first_rows, second_rows = (maps.reshape(-1, maps.shape[3]) for maps in (first, second))
        layer = {name.split(".")[0]: Layer.of(self.arrays, name.split(".")[0]) for name in self.arrays}

        def look(p: slice) -> None:
            told = layer["hints"].on_rows(hints(prior[brain[p]], levels))
            first_rows[own[p]] = rectified(layer["image"].at(image, voxel[p]), told)

        def widen(p: slice) -> None:
            second_rows[own[p]] = rectified(layer["first"].at(first, corner[p]), first_rows.take(own[p], 0))

        def divide(p: slice) -> np.ndarray:
            cells = rectified(layer["second"].at(second, corner[p]), second_rows.take(own[p], 0))
            voxels = rectified(layer["split"].on_rows(cells), near.at(image, voxel[p]))
            odds = np.exp(np.clip(last.on_rows(voxels), -30, 30)).reshape(len(cells), 8, len(TISSUES))
            return odds / np.einsum("nvt->nv", odds)[..., None]

        in_pieces(look, len(brain), pieces=32)
        in_pieces(widen, len(brain), pieces=32)
        voxel, corner, own = voxel[wanted], corner[wanted], own[wanted]
        near = layer["near"].for_cells()
        last = Layer(np.kron(np.eye(8, dtype=np.float32), layer["last"].weights), np.tile(layer["last"].bias, 8))
        return brain[wanted], np.concatenate(in_pieces(divide, len(own), pieces=32))
