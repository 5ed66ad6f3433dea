"""The paper's two steps after ICM: borders by likelihood alone, then islands."""

import numpy as np

from hierseg.core.grid import Samples
from hierseg.core.pieces import connected_pieces, islands
from hierseg.core.sparse import Candidates

BORDER_RATIO = 20.0
LEAST_PRIOR = 0.05


def relabel_borders(labels: np.ndarray, voxels: Samples, prior: Candidates, likelihood: np.ndarray) -> None:
    """Give a border voxel a neighbour's label if its intensity plainly speaks for it. `labels` is padded and flat.

    The paper takes any gain in likelihood. Between structures that look alike that follows the noise, so we ask for a
    clear one, and for a label that the atlas allows there.
    """
    own = labels[voxels.padded]
    rows = np.flatnonzero(prior.weights[:, 1] > LEAST_PRIOR)
    candidates, chance = prior.labels[rows], likelihood[rows] * (prior.weights[rows] > LEAST_PRIOR)
    present = np.einsum("ns,ns->n", likelihood[rows], (candidates == own[rows, None]) & (prior.weights[rows] > 0))
    doubted = (chance > BORDER_RATIO * present[:, None]).any(axis=1)
    rows, candidates, chance, present = rows[doubted], candidates[doubted], chance[doubted], present[doubted]
    around = labels[voxels.padded[rows, None] + voxels.steps]
    chance = chance * (candidates[:, :, None] == around[:, None]).any(axis=2)
    better = chance.max(axis=1, initial=0) > BORDER_RATIO * present
    labels[voxels.padded[rows[better]]] = candidates[better, chance[better].argmax(axis=1)]


def remove_islands(labels: np.ndarray, voxels: Samples, unary: Candidates, compact: np.ndarray) -> None:
    """Give each island of a compact label the likeliest of the labels around it. `labels` is padded and flat."""
    volume = labels.reshape(np.add(voxels.shape, 2))
    stray = np.zeros(volume.shape, bool)
    for _, box, pieces, sizes in connected_pieces(volume, compact):
        if len(sizes) > 1:
            stray[box] |= np.append(False, islands(sizes))[pieces]
    is_stray = stray.ravel()
    rows = np.flatnonzero(is_stray[voxels.padded])
    while len(rows):  # from the shore inwards
        beside = voxels.padded[rows, None] + voxels.steps
        around = labels[beside]
        chance = ((around[:, :, None] == unary.labels[rows, None]) * unary.weights[rows, None]).sum(axis=2)
        chance = np.where(is_stray[beside], -1, chance)
        shore = chance.max(axis=1) >= 0
        labels[voxels.padded[rows[shore]]] = around[shore, chance[shore].argmax(axis=1)]
        is_stray[voxels.padded[rows[shore]]] = False
        rows = rows[~shore]
