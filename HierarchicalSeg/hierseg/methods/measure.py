"""Each structure's values in another volume, on whatever grid that has."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from hierseg.core.errors import InputError
from hierseg.core.volume import Volume, moved


def shares(labels: Volume, other: Volume) -> tuple[np.ndarray, sparse.csr_array, np.ndarray]:
    """The label numbers; how many cubic millimetres of each lie in each of the other's voxels; and each one's volume.

    The finer of the two grids is sampled on the coarser, so a small structure is not lost between large voxels.
    """
    shape, to_other = other.data.shape[:3], np.linalg.inv(other.affine) @ labels.affine
    numbers, counts = np.unique(labels.data[labels.data > 0], return_counts=True)
    if other.voxel_mm3 < labels.voxel_mm3:
        placed = labels.resampled(shape, other.affine, order=0).data
        found, flat, each = placed[placed > 0], np.flatnonzero(placed), other.voxel_mm3
    else:
        at = np.floor(moved(to_other, np.argwhere(labels.data > 0)) + 0.5).astype(np.int32)
        inside = ((at >= 0) & (at < shape)).all(axis=1)
        found, flat, each = (
            labels.data[labels.data > 0][inside],
            np.ravel_multi_index(tuple(at[inside].T), shape),
            labels.voxel_mm3,
        )
    if not len(flat):
        raise InputError(
            other.source, f"it lies outside the labels of {labels.source}", "Align it to the labelled scan first"
        )
    matrix = sparse.csr_array(
        (np.full(len(flat), each), (np.searchsorted(numbers, found), flat)), (len(numbers), int(np.prod(shape)))
    )
    return numbers, matrix, counts * labels.voxel_mm3


def structure_statistics(labels: Volume, other: Volume) -> Iterator[dict[str, float | int | None]]:
    """Weighted by volume. Voxels that are NaN count as not covered."""
    numbers, matrix, mm3 = shares(labels, other)
    values = other.data.ravel()
    for row, number in enumerate(numbers.tolist()):
        entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
        x, weight = values[matrix.indices[entries]].astype(float), matrix.data[entries]
        x, weight = x[np.isfinite(x)], weight[np.isfinite(x)]
        figures: dict[str, float | None] = dict.fromkeys(("mean", "sd", "median", "minimum", "maximum"))
        if len(x):
            mean = np.average(x, weights=weight)
            median = np.quantile(x, 0.5, weights=weight, method="inverted_cdf")
            found = mean, np.sqrt(np.average((x - mean) ** 2, weights=weight)), median, x.min(), x.max()
            figures = dict(zip(figures, map(float, found), strict=True))
        yield {
            "id": number,
            "volume_mm3": float(mm3[row]),
            "covered": min(1.0, float(weight.sum() / mm3[row])),
            **figures,
        }


def time_courses(labels: Volume, series: Volume) -> Iterator[dict[int, float | None]]:
    """For each frame, each structure's mean."""
    numbers, matrix, _ = shares(labels, series)
    for frame in range(series.data.shape[3]):
        values = series.data[..., frame].astype(float).ravel()
        known = np.isfinite(values)
        totals, weights = matrix @ np.where(known, values, 0), matrix @ known.astype(float)
        yield {
            n: total / weight if weight else None
            for n, total, weight in zip(numbers.tolist(), totals.tolist(), weights.tolist(), strict=True)
        }
