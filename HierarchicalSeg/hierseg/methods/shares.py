"""Partial volumes: each voxel's share of the tissues in it, read from its intensity.

A voxel on a border holds two tissues, and its value lies between their pure values in proportion to their shares. Noise
moves that estimate both ways. So a share may be a little negative, and the errors then cancel in a structure's total.
"""

import numpy as np

from hierseg.core.grid import Samples
from hierseg.core.labels import LabelTable
from hierseg.core.rows import put_rows
from hierseg.kernels import unmix
from hierseg.kernels.threads import in_pieces
from hierseg.methods.settings import COUNTING


def unmixed_totals(
    table: LabelTable, voxels: Samples, labels: np.ndarray, values: np.ndarray, counted: np.ndarray
) -> np.ndarray:
    """(labels) The sum of the shares over the `counted` voxels. `values` are one channel's, without the bias field."""
    padded = np.zeros(np.prod(np.add(voxels.shape, 2)), np.uint16)
    put_rows(padded, voxels.padded, labels)
    values = np.ascontiguousarray(values, np.float32)
    levels, hidden = _pure_values(len(table), voxels, padded, values), _hidden_fluid(table)
    at, values = voxels.padded[counted], values[counted]

    def piece(p: slice) -> np.ndarray:
        totals = np.zeros(len(table))
        unmix.add_shares(padded, at[p], voxels.steps, values[p], levels, hidden, COUNTING.least_step, totals)
        return totals

    return np.maximum(0, np.sum(in_pieces(piece, len(at)), axis=0))


def _pure_values(count: int, voxels: Samples, padded: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each label's mean value away from its borders. It is NaN for a label that the scan does not show."""

    def piece(p: slice) -> np.ndarray:
        sums = np.zeros((2, count, 2))
        unmix.add_values(padded, voxels.padded[p], voxels.steps, values[p], sums)
        return sums

    sums, counts = np.sum(in_pieces(piece, len(values)), axis=0)
    overall = np.divide(sums.sum(axis=1), counts.sum(axis=1), out=np.full(count, np.nan), where=counts.any(axis=1))
    return ((sums[:, 1] + COUNTING.thin_label_voxels * overall) / (counts[:, 1] + COUNTING.thin_label_voxels)).astype(
        np.float32
    )


def _hidden_fluid(table: LabelTable) -> np.ndarray:
    """For cortex, the label of the CSF in sulci too narrow to hold a voxel of it. For any other label, that label itself."""
    keys = np.where(table.brain, [label.key for label in table], "")
    hidden = np.arange(len(table), dtype=np.uint16)
    if "csf" in keys:
        hidden[np.isin(keys, ("cortex", "cerebellar cortex"))] = np.argmax(keys == "csf")
    return hidden
