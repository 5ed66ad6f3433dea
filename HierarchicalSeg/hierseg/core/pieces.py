"""The stray pieces of labels."""

import numpy as np

from hierseg.kernels import runs

# A piece with less than this fraction of its label's volume is an island. From Fischl et al. (2002).
ISLAND_SHARE = 0.1


def find_islands(labels: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The mask of the islands of the `wanted` labels. A label's largest piece is never one, nor is the background."""
    flat, (_, lines, length) = labels.ravel(), labels.shape
    begins = np.ones(flat.size + 1, bool)
    np.not_equal(flat[1:], flat[:-1], out=begins[1:-1])
    begins[::length] = True
    starts = np.flatnonzero(begins).astype(np.int32)
    first_runs = np.searchsorted(starts, np.arange(0, flat.size + 1, length, dtype=np.int32)).astype(np.int32)
    label, voxels = flat[starts[:-1]].astype(np.uint16), np.diff(starts)

    piece = runs.pieces(starts, label, first_runs, lines, length)
    size = np.bincount(piece, voxels)[piece]
    total, largest = np.bincount(label, voxels), np.zeros(len(wanted))
    np.maximum.at(largest, label, size)
    stray = wanted[label] & (label > 0) & (size < ISLAND_SHARE * total[label]) & (size < largest[label])
    return np.asarray(stray.repeat(voxels).reshape(labels.shape))
