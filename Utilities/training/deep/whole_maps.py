"""Whole-head label maps to render from.

The Harvard-Oxford maps hold only the deep structures. Each is completed with the cortex, white matter and head of one of
the whole-head maps, which is deformed until its own deep structures match.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from build_shipped_atlas import grown, with_raised_accumbens
from scipy import ndimage
from scipy.spatial.transform import Rotation

from hierseg.core.grid import Samples
from hierseg.core.sparse import SparseMaps
from hierseg.core.volume import bounding_box, canonical, translation
from hierseg.io.images.volumes import read_labels
from hierseg.registration.deform import Evidence, deform
from hierseg.registration.warp import Warp

# FreeSurfer's number for each of the Harvard-Oxford labels.
_NUMBERS = np.array([
    0, 4, 43, 24, 14, 15, 72, 26, 58, 11, 50, 12, 51, 13, 52, 16, 10,
    49, 5, 44, 17, 53, 18, 54, 85, 28, 60, 28, 60, 8, 47, 7, 46,
], np.uint16)  # fmt: skip
_MISNUMBERED = ("192540", "361941", "523032")  # In these maps every label from 6 up is one too low.
_MATCHED = [int(n) for n in np.unique(_NUMBERS) if n not in (0, 24, 72, 85)]
PLEXUS = {
    136: 4,
    137: 5,
    163: 43,
    164: 44,
}  # the choroid plexus of the whole-head maps, and the ventricle that holds it
# For each round of the match: the spacing of the blurred labels and of the knots in mm, and the stiffness.
_ROUNDS = ((4, 20, 0.1), (2, 10, 0.1), (1, 5, 0.15))


@dataclass(frozen=True, eq=False)
class LabelMap:
    """Labels on a grid of cubic voxels, whose axes lead to right, anterior and superior."""

    labels: np.ndarray
    mm: float

    @property
    def extent_mm(self) -> np.ndarray:
        return (np.array(self.labels.shape) - 1) * self.mm

    def at(self, points_mm: np.ndarray) -> np.ndarray:
        """The label with the largest trilinear share at the points (X, Y, Z, 3)."""
        maps = SparseMaps(self.labels[..., None], np.full((*self.labels.shape, 1), 255, np.uint8), self.mm)
        return maps.sample(points_mm.reshape(-1, 3), 1).labels.reshape(points_mm.shape[:3])


def whole_head(path: Path) -> LabelMap:
    labels = canonical(read_labels(path)).data.astype(np.int16)
    around = bounding_box(np.isin(labels, (26, 58)), 4)
    labels[around] = with_raised_accumbens(labels[around])
    return LabelMap(np.ascontiguousarray(labels[bounding_box(labels > 0, 4)], np.uint16), 1)


def deep_structures(path: Path) -> LabelMap:
    traced = canonical(read_labels(path))
    labels = traced.data.astype(np.uint8)
    if path.name.startswith(_MISNUMBERED):
        labels[labels >= 6] += 1
    return LabelMap(np.ascontiguousarray(_NUMBERS[labels]), float(traced.spacing_mm[0]))


@dataclass(frozen=True, eq=False)
class Completed:
    """A map of the deep structures, within another person's head."""

    deep: LabelMap
    head: LabelMap
    to_head: Warp

    @classmethod
    def of(cls, deep: LabelMap, head: LabelMap) -> "Completed":
        groups = np.zeros(600, np.uint16)
        groups[_MATCHED] = np.arange(len(_MATCHED)) + 1
        groups[list(PLEXUS)] = groups[list(PLEXUS.values())]
        wanted, given = groups[deep.labels[::3, ::3, ::3]], groups[head.labels]
        given_box = bounding_box(given > 0, 8)
        given = np.ascontiguousarray(given[given_box][..., None])
        maps = SparseMaps(given, np.full(given.shape, 255, np.uint8), 1).regrouped(np.arange(len(_MATCHED) + 1), 4)
        samples = Samples.within(ndimage.binary_dilation(wanted > 0, iterations=3), np.full(3, 3 * deep.mm))
        evidence = Evidence(samples, samples.read(wanted).astype(np.int32), np.eye(len(_MATCHED) + 1, dtype=np.float32))
        matrix = _similarity(_centres(wanted) * 3 * deep.mm, _centres(given[..., 0]))
        warp = Warp.affine(matrix, deep.extent_mm, _ROUNDS[0][1])
        for blur_mm, knot_mm, stiffness in _ROUNDS:
            if blur_mm > 1:
                blurred = maps.coarsened(blur_mm, 4)
            else:
                blurred = maps
            warp = deform(warp.regridded(knot_mm, deep.extent_mm), blurred, evidence, stiffness, 25)
        corner = translation([side.start for side in given_box])
        return cls(deep, head, Warp(corner @ warp.matrix, warp.knots, warp.spacing_mm))

    @property
    def extent_mm(self) -> np.ndarray:
        return self.deep.extent_mm

    def at(self, points_mm: np.ndarray) -> np.ndarray:
        """What is left over of the head's own deep structures goes to whatever lies nearest."""
        deep, head = (
            self.deep.at(points_mm),
            self.head.at(self.to_head(points_mm.reshape(-1, 3)).reshape(points_mm.shape)),
        )
        left_over = np.isin(head, [n for n in _MATCHED if n not in (7, 8, 46, 47)] + [*PLEXUS, 30, 62, 72, 85])
        nearest = ndimage.distance_transform_edt(left_over, return_distances=False, return_indices=True)
        labels = np.where(deep > 0, deep, head[tuple(nearest)])
        plexus = np.isin(head, list(PLEXUS)) & np.isin(deep, list(PLEXUS.values())) & ~grown(deep == 0, 1)
        return np.where(plexus, np.where(np.isin(deep, (5, 44)), 137, 136), labels).astype(np.uint16)


def _centres(groups: np.ndarray) -> np.ndarray:
    at = np.argwhere(groups)
    own = groups[groups > 0]
    return np.array([at[own == n + 1].mean(axis=0) for n in range(len(_MATCHED))])


def _similarity(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The turn, scale and shift that take some points closest to others."""
    centred = [points - points.mean(axis=0) for points in (target, source)]
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.align_vectors(*centred)[0].as_matrix() * centred[0].std() / centred[1].std()
    matrix[:3, 3] = target.mean(axis=0) - matrix[:3, :3] @ source.mean(axis=0)
    return matrix
