"""What the deep classifier is shown: a box of 1 mm voxels around the deep structures, with the atlas's prior in cells of 2 mm.

The box is placed by an affine map alone, so edges, noise and blur in it are those of the scan.
"""

from dataclasses import dataclass

import numpy as np

from hierseg.core.labels import LabelTable
from hierseg.core.sparse import Candidates, SparseMaps, grid_points
from hierseg.core.volume import interpolated, moved, scaling, translation
from hierseg.fit.estimate import Estimate
from hierseg.fit.learnt.picture import corrected_part, tissue_levels
from hierseg.fit.learnt.settings import CLASSIFIERS

CLASSES = {
    "outside": (24, 24),
    "white": (2, 41),
    "cortex": (3, 42),
    "brain stem": (16, 16),
    "ventricle": (4, 43),
    "temporal horn": (5, 44),
    "third ventricle": (14, 14),
    "thalamus": (10, 49),
    "caudate": (11, 50),
    "putamen": (12, 51),
    "pallidum": (13, 52),
    "hippocampus": (17, 53),
    "amygdala": (18, 54),
    "accumbens": (26, 58),
    "ventral diencephalon": (28, 60),
}
"""The classes that the classifier tells apart, with the FreeSurfer numbers that they stand for on the left and on the right."""
SURROUNDINGS = 4  # The first classes only surround the deep structures. The Gaussian model tells those apart.
_ALIKE = {7: "white", 46: "white", 25: "white", 57: "white", 85: "white", 8: "cortex", 47: "cortex"}
_ALIKE |= {31: "ventricle", 63: "ventricle"}
MIDLINE_MM = 84.0  # of the shipped atlas


def class_of_number(numbers: np.ndarray) -> np.ndarray:
    """The index in CLASSES for each FreeSurfer number. What is not listed lies outside."""
    names = {number: name for name, pair in CLASSES.items() for number in pair} | _ALIKE
    return np.array([list(CLASSES).index(names.get(number, "outside")) for number in numbers.tolist()], np.uint16)


def class_of_label(table: LabelTable) -> np.ndarray:
    return class_of_number(np.array([label.id for label in table]))


@dataclass(frozen=True)
class Box:
    corner_mm: tuple[int, int, int]  # in the shipped atlas
    shape: tuple[int, int, int]
    mirrored: bool = False

    @property
    def to_atlas(self) -> np.ndarray:
        """From its voxel indices to the atlas's millimetres."""
        plain = translation(np.add(self.corner_mm, 0.5))
        if self.mirrored:
            return translation([2 * MIDLINE_MM, 0, 0]) @ scaling(np.array([-1, 1, 1])) @ plain
        return plain


LEFT = Box((38, 60, 54), (56, 96, 72))
RIGHT = Box(LEFT.corner_mm, LEFT.shape, mirrored=True)
_CORE_MM = np.array([[46, 78, 64], [122, 144, 112]])  # the part of the atlas that holds the deep grey matter


def from_atlas(estimate: Estimate, core_mm: np.ndarray = _CORE_MM) -> np.ndarray:
    """The affine map from the atlas to the working grid's millimetres that comes closest to the fit, between two corners in the atlas."""
    targets = grid_points((10, 9, 7), (core_mm[1] - core_mm[0]) / (9, 8, 6), core_mm[0])
    return np.linalg.inv(estimate.warp.nearest_affine(estimate.warp.inverse(targets)))


def corners(matrix: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return moved(matrix, np.array(list(np.ndindex(2, 2, 2))) * shape)


def depth_in(shape: tuple[int, ...], indices: np.ndarray) -> np.ndarray:
    """How many voxels each of the points (N, 3) lies within a box's faces."""
    return np.asarray(np.minimum.reduce([np.minimum(x, n - 1 - x) for x, n in zip(indices.T, shape, strict=True)]))


def shares_in_voxels(
    shares: SparseMaps, centres: np.ndarray, to_scan: np.ndarray, spacing_mm: np.ndarray
) -> Candidates:
    """A box's shares in voxels of the working grid, whose `centres` (N, 3) are given in the box's indices.

    A large voxel gets the mean of its parts, since its centre alone would hit or miss a thin structure by chance.
    """
    parts, slots = np.ceil(spacing_mm / CLASSIFIERS.widest_part_mm).astype(int), shares.labels.shape[3]
    if (parts == 1).all():
        return shares.sample(centres, slots)
    offsets_mm = ((np.array(list(np.ndindex(*parts))) + 0.5) / parts - 0.5) * spacing_mm
    offsets = (offsets_mm @ np.linalg.inv(to_scan[:3, :3]).T).astype(np.float32)
    found = shares.sample((centres[:, None] + offsets).reshape(-1, 3), slots)
    by_voxel = Candidates(*(array.reshape(-1, len(offsets) * slots) for array in (found.labels, found.weights)))
    return by_voxel.regrouped(np.arange(shares.labels.max() + 1), slots)


def cells_in_atlas(estimate: Estimate, to_scan: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return estimate.warp(moved(to_scan, grid_points(tuple(n // 2 for n in shape), 2, 0.5)))


def box_values(estimate: Estimate, channel: int, to_scan: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The bias-corrected channel in a box, whose indices `to_scan` takes to the working grid's millimetres."""
    grid = estimate.scans.grid
    to_indices = scaling(1 / grid.spacing_mm) @ to_scan
    reached = np.clip(corners(to_indices, shape).round().astype(int), 0, np.array(grid.shape) - 1)
    part = tuple(slice(max(0, line.min() - 2), line.max() + 3) for line in reached.T)
    values, fluid = corrected_part(estimate, channel, part), tissue_levels(estimate, channel)[0]
    to_part = translation([-side.start for side in part]) @ to_indices
    return interpolated(values, to_part, shape, outside=fluid)


def box_prior(estimate: Estimate, to_scan: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The fitted atlas's probability of each class, as (X / 2, Y / 2, Z / 2, classes). It has no weights."""
    found = estimate.atlas.priors.sample(cells_in_atlas(estimate, to_scan, shape), 4)
    return found.summed(class_of_label(estimate.atlas.table), len(CLASSES)).reshape(*(n // 2 for n in shape), -1)
