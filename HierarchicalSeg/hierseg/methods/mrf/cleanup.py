"""The paper's two steps after ICM: borders by likelihood alone, then islands."""

import numpy as np

from hierseg.core.grid import Samples
from hierseg.core.pieces import find_islands
from hierseg.core.rows import rows_of
from hierseg.core.sparse import Candidates
from hierseg.kernels.threads import in_pieces
from hierseg.methods.mrf.settings import MRF


def touching(candidates: np.ndarray, labels: np.ndarray, at: np.ndarray, voxels: Samples) -> np.ndarray:
    """A mask of the `candidates` (rows, slots) that a neighbour of their voxel has. `at` indexes the padded, flat `labels`."""
    by_slot, found = np.ascontiguousarray(candidates.T), np.zeros(candidates.shape[::-1], bool)
    for step in voxels.steps:
        found |= by_slot == labels.take(at + step)
    return found.T


def relabel_borders(
    labels: np.ndarray, voxels: Samples, prior: Candidates, likelihood: np.ndarray, free: np.ndarray
) -> None:
    """Give a border voxel a neighbour's label if its intensity plainly speaks for it. `labels` is padded and flat.

    The paper takes any gain in likelihood. Between structures that look alike that follows the noise, so we ask for a
    clear one, and for a label that the atlas allows there. Only the voxels in the mask `free` may change.
    """
    padded = voxels.padded

    def changes(piece: slice) -> tuple[np.ndarray, np.ndarray]:
        rows = piece.start + np.flatnonzero(free[piece] & (prior.weights[piece, 1] > MRF.least_border_prior))
        near, support, at = prior.subset(rows), likelihood.take(rows, axis=0), padded[rows]
        present = np.einsum("ns,ns->n", support, near.labels == labels[at][:, None])
        support *= (near.weights > MRF.least_border_prior) & (support > MRF.border_ratio * present[:, None])
        doubted = np.einsum("ns->n", support) > 0
        candidates, support, at = near.labels[doubted], support[doubted], at[doubted]
        support *= touching(candidates, labels, at, voxels)
        better = support.any(axis=1)
        return at[better], candidates[better, support[better].argmax(axis=1)]

    for at, new in in_pieces(changes, len(padded)):
        labels[at] = new


def remove_islands(labels: np.ndarray, voxels: Samples, unary: Candidates, compact: np.ndarray) -> None:
    """Give each island of a compact label the likeliest of the labels around it. `labels` is padded and flat."""
    is_stray = find_islands(labels.reshape(np.add(voxels.shape, 2)), compact).ravel()
    rows = np.flatnonzero(rows_of(is_stray, voxels.padded))
    while len(rows):  # each pass relabels the outermost layer of every island
        beside = voxels.padded[rows, None] + voxels.steps
        around = labels[beside]
        support = ((around[:, :, None] == unary.labels[rows, None]) * unary.weights[rows, None]).sum(axis=2)
        support = np.where(is_stray[beside], -1, support)
        shore = support.max(axis=1) >= 0
        labels[voxels.padded[rows[shore]]] = around[shore, support[shore].argmax(axis=1)]
        is_stray[voxels.padded[rows[shore]]] = False
        rows = rows[~shore]
