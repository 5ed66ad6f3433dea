"""The paper's two steps after ICM: borders by likelihood alone, then islands."""

import numpy as np

from hierseg.core.grid import Samples
from hierseg.core.pieces import find_islands
from hierseg.core.sparse import Candidates
from hierseg.kernels.threads import in_pieces

# A border voxel changes its label only for one whose likelihood is this many times as high. Chosen on the tuning scans.
BORDER_RATIO = 20.0
LEAST_PRIOR = 0.05  # And only for one with at least this prior probability there.


def relabel_borders(
    labels: np.ndarray, voxels: Samples, prior: Candidates, likelihood: np.ndarray, free: np.ndarray
) -> None:
    """Give a border voxel a neighbour's label if its intensity plainly speaks for it. `labels` is padded and flat.

    The paper takes any gain in likelihood. Between structures that look alike that follows the noise, so we ask for a
    clear one, and for a label that the atlas allows there. Only the voxels in the mask `free` may change.
    """
    padded = voxels.padded

    def changes(piece: slice) -> tuple[np.ndarray, np.ndarray]:
        rows = piece.start + np.flatnonzero(free[piece] & (prior.weights[piece, 1] > LEAST_PRIOR))
        near, chance, at = prior.subset(rows), likelihood.take(rows, axis=0), padded[rows]
        present = np.einsum("ns,ns->n", chance, near.labels == labels[at][:, None])
        chance *= (near.weights > LEAST_PRIOR) & (chance > BORDER_RATIO * present[:, None])
        doubted = np.einsum("ns->n", chance) > 0
        candidates, chance, at = near.labels[doubted], chance[doubted], at[doubted]
        chance *= (candidates[:, :, None] == labels[at[:, None] + voxels.steps][:, None]).any(axis=2)
        better = chance.any(axis=1)
        return at[better], candidates[better, chance[better].argmax(axis=1)]

    for at, new in in_pieces(changes, len(padded)):
        labels[at] = new


def remove_islands(labels: np.ndarray, voxels: Samples, unary: Candidates, compact: np.ndarray) -> None:
    """Give each island of a compact label the likeliest of the labels around it. `labels` is padded and flat."""
    volume = labels.reshape(np.add(voxels.shape, 2))
    stray = np.zeros(volume.shape, bool)
    for _, box, mask in find_islands(volume, compact):
        stray[box] |= mask
    is_stray = stray.ravel()
    rows = np.flatnonzero(is_stray[voxels.padded])
    while len(rows):  # each pass relabels the outermost layer of every island
        beside = voxels.padded[rows, None] + voxels.steps
        around = labels[beside]
        chance = ((around[:, :, None] == unary.labels[rows, None]) * unary.weights[rows, None]).sum(axis=2)
        chance = np.where(is_stray[beside], -1, chance)
        shore = chance.max(axis=1) >= 0
        labels[voxels.padded[rows[shore]]] = around[shore, chance[shore].argmax(axis=1)]
        is_stray[voxels.padded[rows[shore]]] = False
        rows = rows[~shore]
