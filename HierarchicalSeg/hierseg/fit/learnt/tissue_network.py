"""The tissue classifier itself, and what it is told."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hierseg.fit.learnt.cell_network import cell_shares
from hierseg.fit.learnt.picture import evened, evened_levels
from hierseg.fit.learnt.tissue_box import CEREBELLAR_CORTEX, CORTEX, HIND_WHITE, WHITE

# A cell with less than this of brain is not looked at, and one with less of cortex and hindbrain is not classified.
LEAST_PRIOR = 0.002


def is_classified(prior: np.ndarray) -> np.ndarray:
    """A mask of cells, from their priors (..., parts). The depth of the cerebral white matter needs no classifier."""
    return prior[..., CORTEX] + prior[..., CEREBELLAR_CORTEX] + prior[..., HIND_WHITE] > LEAST_PRIOR


def median_levels(values: np.ndarray, fluid: float, prior: np.ndarray) -> np.ndarray:
    """The values of CSF, cortex and white matter. The last two are medians, which blur moves less than it moves the fit's means."""
    medians = []
    for part, sure in ((CORTEX, 0.7), (WHITE, 0.9)):
        of_part = prior[..., part]
        medians.append(np.median(values[::2, ::2, ::2][of_part >= min(sure, 0.9 * of_part.max())]))
    return np.array([fluid, *medians])


def hints(prior: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """What each cell is told beside the image: the prior, and how bright CSF and grey matter are."""
    brightness = np.broadcast_to(evened_levels(levels), (*prior.shape[:-1], 2))
    return np.concatenate([np.sqrt(prior), brightness], axis=-1, dtype=np.float32)


@dataclass(frozen=True, eq=False)
class TissueNetwork:
    arrays: Mapping[str, np.ndarray]

    def shares(self, values: np.ndarray, fluid: float, prior: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The flat indices of the cells that may hold cortex or hindbrain, and the shares (cells, 8, TISSUES) of their voxels.

        `fluid` is the value of CSF, and `prior` is given in cells of 2 voxels.
        """
        levels = median_levels(values, fluid, prior)
        prior = prior.reshape(-1, prior.shape[3])
        brain = np.flatnonzero(np.einsum("np->n", prior) > LEAST_PRIOR)
        wanted = is_classified(prior[brain])
        found = cell_shares(
            self.arrays, evened(values, levels), lambda cells: hints(prior[cells], levels), brain, wanted
        )
        return brain[wanted], found
