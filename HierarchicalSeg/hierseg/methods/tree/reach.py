"""Where each atom can lie at all, however little a node trusts the atlas.

Pohl's stationary prior is the same at every voxel. Among tissues that is harmless. Among a whole brain's structures it
would put left labels in the right hemisphere, and vessels all through the sulci. So here it holds only within about
6 mm of where the atlas has the structure, and on the structure's own side of the midline.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from hierseg.core.grid import Samples, lattice_strides
from hierseg.core.sparse import Candidates
from hierseg.kernels.threads import one_by_one
from hierseg.methods.tree.settings import TREE


@dataclass(frozen=True, eq=False)
class Reach:
    """A place is a cell of a coarse lattice, or one side of it if the midline runs through."""

    place_of: np.ndarray  # (voxels)
    nearness: np.ndarray  # (places, atoms) the blurred prior; 0 on the wrong side
    places_mm: np.ndarray  # (places, 3)
    centres_mm: np.ndarray  # (atoms, 3)
    _shares: dict[tuple[int, ...], np.ndarray] = field(default_factory=dict)  # Every node above a leaf asks for them.

    @classmethod
    def of(cls, voxels: Samples, prior: Candidates, sides: np.ndarray) -> "Reach":
        """`sides` is -1, 1 or 0 for each atom: left, right or neither."""
        strides = lattice_strides(voxels.spacing_mm, TREE.reach_cell_mm).astype(np.int16)
        shape = tuple(-(-np.array(voxels.shape) // strides))
        cell_at = np.ravel_multi_index(tuple((voxels.indices // strides).T), shape)
        used, cell_of = _numbered(cell_at, int(np.prod(shape)))
        totals = np.zeros((len(sides), len(used)), np.float32)
        for labels, weights in zip(prior.labels.T, prior.weights.T, strict=True):
            at = np.flatnonzero(weights)
            np.add.at(totals.ravel(), labels[at].astype(int) * len(used) + cell_of[at], weights[at])
        cells_mm = np.column_stack(np.unravel_index(used, shape)) * (strides * voxels.spacing_mm)

        def blurred(atom: int) -> np.ndarray:
            lattice = np.zeros(shape, np.float32)
            lattice.flat[used] = totals[atom] / strides.prod()
            return ndimage.gaussian_filter(
                lattice, TREE.reach_cell_mm / (strides * voxels.spacing_mm), truncate=3
            ).flat[used]

        nearness = np.stack(list(one_by_one(blurred, len(sides))), axis=1)
        lean = prior.expected(sides) + 1e-3 * np.einsum("ca,a->c", nearness, sides.astype(np.float32))[cell_of]
        places, place_of = _numbered(2 * cell_of + (lean > 0), 2 * len(used))
        allowed = sides * np.where(places % 2, 1, -1)[:, None] >= 0
        centres = np.einsum("ac,ck->ak", totals, cells_mm) / np.maximum(totals.sum(axis=1), 1e-9)[:, None]
        by_atom = np.asfortranarray(nearness[places // 2] * allowed)  # It is read an atom at a time.
        return cls(place_of, by_atom, cells_mm[places // 2], centres)

    def shares(self, atoms: list[int]) -> np.ndarray:
        """How one leaf's uniform prior is shared among its atoms, as (places, atoms). A row sums to 1 where the leaf can lie."""
        key = tuple(atoms)
        if key not in self._shares:
            near = self.nearness[:, atoms]
            total = np.einsum("pa->p", near)[:, None]
            within = np.clip((total - TREE.beyond_reach) / (TREE.within_reach - TREE.beyond_reach), 0, 1)
            self._shares[key] = near * (within / np.maximum(total, TREE.beyond_reach))
        return self._shares[key]

    def nearest(self, rows: np.ndarray, atoms: np.ndarray) -> np.ndarray:
        """For each of some voxels, which of these atoms lies closest."""
        places, where = np.unique(self.place_of[rows], return_inverse=True)
        distance = np.linalg.norm(self.places_mm[places, None] - self.centres_mm[atoms], axis=2)
        return atoms[(self.nearness[np.ix_(places, atoms)] + 1e-12 / (1 + distance)).argmax(axis=1)][where]


def _numbered(values: np.ndarray, bound: int) -> tuple[np.ndarray, np.ndarray]:
    """As `np.unique` with the inverse, for whole numbers below a bound, without sorting."""
    present = np.bincount(values, minlength=bound) > 0
    return np.flatnonzero(present), (np.cumsum(present, dtype=np.int32) - 1)[values]
