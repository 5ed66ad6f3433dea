"""How two label maps differ, structure by structure."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, spatial

from hierseg.core.anatomy import split_side
from hierseg.core.errors import InputError
from hierseg.core.run import warn
from hierseg.core.volume import Volume, moved


@dataclass(frozen=True)
class Comparison:
    id: int
    result_mm3: float
    reference_mm3: float
    dice: float  # Fischl's overlap (eq. 1), as a fraction
    volume_difference_percent: float  # Fischl's eq. 2, with a sign: above 0 where the result is larger
    mean_surface_distance_mm: float | None
    hausdorff95_mm: float | None


def compare_labels(result: Volume, reference: Volume, distances: bool = True) -> list[Comparison]:
    """For each label in either map. Overlap and distance are taken on the reference's grid."""
    placed = result.resampled(reference.data.shape, reference.affine, order=0)
    if result.data.any() and not placed.data.any():
        raise InputError(result.source, f"its labels lie outside {reference.source}", "Give two label maps of one scan")
    ours, theirs, on_grid = _counts(result.data), _counts(reference.data), _counts(placed.data)
    both = _counts(reference.data[placed.data == reference.data])
    surfaces: list[dict[int, np.ndarray]] = [{}, {}]
    if distances:
        surfaces = [_surfaces(placed), _surfaces(reference)]
    rows = []
    for number in sorted({*ours, *theirs}):
        mm3 = ours.get(number, 0) * result.voxel_mm3, theirs.get(number, 0) * reference.voxel_mm3
        dice = 2 * both.get(number, 0) / max(on_grid.get(number, 0) + theirs.get(number, 0), 1)
        mean = worst = None
        if all(number in surface for surface in surfaces):
            a, b = (surface[number] for surface in surfaces)
            apart = np.concatenate([spatial.KDTree(a).query(b)[0], spatial.KDTree(b).query(a)[0]])
            mean, worst = float(apart.mean()), float(np.percentile(apart, 95))
        rows.append(Comparison(number, *mm3, dice, 200 * (mm3[0] - mm3[1]) / sum(mm3), mean, worst))
    return rows


def _counts(labels: np.ndarray) -> dict[int, int]:
    numbers, counts = np.unique(labels[labels > 0], return_counts=True)
    return dict(zip(numbers.tolist(), counts.tolist(), strict=True))


def _surfaces(labels: Volume) -> dict[int, np.ndarray]:
    """For each label, the centres in millimetres of its voxels that have a face on something else."""
    cross, data = ndimage.generate_binary_structure(3, 1), labels.data
    low, high = (f(data, footprint=cross, mode="constant") for f in (ndimage.minimum_filter, ndimage.maximum_filter))
    edge = (low != high) & (data > 0)
    points, numbers = moved(labels.affine, np.argwhere(edge)), data[edge]
    return {int(number): points[numbers == number] for number in np.unique(numbers)}


def matched_by_name(labels: Volume, names: dict[int, str], wanted: dict[int, str]) -> tuple[Volume, dict[int, str]]:
    """The map in the `wanted` numbers. A segment with another name gets a free number; if all have, none is changed."""
    by_name = {split_side(name): number for number, name in wanted.items()}
    unmatched = [name for name in names.values() if split_side(name) not in by_name]
    if len(unmatched) == len(names):
        warn(
            f"No segment of {labels.source} has the name of a structure in the other map, so they were matched by number."
        )
        return labels, names
    if unmatched:
        warn(f"These segments of {labels.source} have no namesake in the other map: {', '.join(unmatched)}.")
    free = itertools.count(max(wanted) + 1)
    new = {number: by_name.get(split_side(name)) or next(free) for number, name in names.items()}
    found, where = np.unique(labels.data, return_inverse=True)
    data = np.array([new.get(int(number), 0) for number in found], np.int32)[where].reshape(labels.data.shape)
    return labels.like(data), {new[number]: name for number, name in names.items()}
