"""The working grid: a scan's own voxels, turned to one orientation, cropped, and merged where they are very fine.

Fitting works in this grid's own millimetres (index times spacing), so no result depends on the origin or obliquity.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, TypeVar

import numpy as np

from hierseg.core.rows import put_rows, rows_of
from hierseg.core.volume import Box, Orientation, Volume, scaling, translation
from hierseg.kernels.threads import in_cached_pieces, in_pieces
from hierseg.kernels.wide import grids

T = TypeVar("T")
COARSEST_MERGED_MM = 1.3  # Finer voxels are merged for the work, as long as they stay within this size.


@dataclass(frozen=True, eq=False)
class WorkingGrid:
    orientation: Orientation
    canonical_shape: tuple[int, ...]
    canonical_affine: np.ndarray
    factors: np.ndarray  # input voxels for each working voxel, along each axis
    start: np.ndarray  # of the crop, in working voxels
    shape: tuple[int, ...]

    @classmethod
    def of(cls, volume: Volume) -> "WorkingGrid":
        orientation = Orientation.of(volume.affine)
        turned = orientation.apply(volume)
        factors = np.maximum(1, np.floor(COARSEST_MERGED_MM / turned.spacing_mm + 1e-4)).astype(int)
        factors = np.minimum(factors, np.maximum(1, np.array(turned.data.shape) // 16))
        shape = tuple(int(n) for n in np.array(turned.data.shape) // factors)
        return cls(orientation, turned.data.shape, turned.affine, factors, np.zeros(3, int), shape)

    @cached_property
    def to_canonical(self) -> np.ndarray:
        """The matrix from working indices to those of the input scan, once that is reoriented to RAS."""
        return translation((self.factors - 1) / 2) @ scaling(self.factors) @ translation(self.start)

    @cached_property
    def affine(self) -> np.ndarray:
        return self.canonical_affine @ self.to_canonical

    @cached_property
    def spacing_mm(self) -> np.ndarray:
        return np.round(np.linalg.norm(self.affine[:3, :3], axis=0), 4)

    @property
    def voxel_mm3(self) -> float:
        return abs(float(np.linalg.det(self.affine[:3, :3])))

    @property
    def merged(self) -> bool:
        return bool((self.factors > 1).any())

    @property
    def canonical_box(self) -> Box:
        """The part of the reoriented input scan that this grid covers."""
        return tuple(
            slice(int(a * f), int((a + n) * f)) for a, n, f in zip(self.start, self.shape, self.factors, strict=True)
        )

    def cropped(self, box: Box) -> "WorkingGrid":
        return replace(self, start=self.start + [s.start for s in box], shape=tuple(s.stop - s.start for s in box))

    def take_labels(self, volume: Volume) -> np.ndarray:
        """A label volume that lies on the input's grid, on this grid."""
        data = self.orientation.apply(volume).data[self.canonical_box]
        return np.ascontiguousarray(data[tuple(slice(f // 2, None, f) for f in self.factors)])

    def take_values(self, volume: Volume) -> np.ndarray:
        """An image that lies on the input's grid, on this grid, as a new float32 array."""
        data = self.orientation.apply(volume).data[self.canonical_box]
        if not self.merged:
            values = np.empty(data.shape, np.float32)
            in_pieces(lambda p: np.copyto(values[:, p], data[:, p], casting="unsafe"), data.shape[1])
            return values
        layout: Literal["C", "F"] = "C"
        if data.strides[0] < data.strides[2]:
            layout = "F"
        total = np.zeros(self.shape, np.float32, order=layout)
        for offset in np.ndindex(*self.factors):
            total += data[tuple(slice(o, None, f) for o, f in zip(offset, self.factors, strict=True))]
        return np.ascontiguousarray(total / np.float32(self.factors.prod()))

    def put(self, data: np.ndarray, outside: float = 0) -> np.ndarray:
        """Return an array to the input scan's own shape and orientation. It holds working voxels, or those of `canonical_box`."""
        if self.merged and data.shape == self.shape:
            for axis, factor in enumerate(self.factors):
                data = data.repeat(factor, axis)
        whole = np.full(
            np.take(self.canonical_shape, np.argsort(self.orientation.axes)), outside, data.dtype, order="F"
        )
        part = np.flip(whole.transpose(self.orientation.axes), self.orientation.flips)[self.canonical_box]
        in_pieces(lambda p: np.copyto(part[:, p], data[:, p]), data.shape[1])
        return whole


def lattice_strides(spacing_mm: np.ndarray, step_mm: float) -> np.ndarray:
    """The voxels along each axis that come closest to a step."""
    return np.asarray(np.maximum(1, np.round(step_mm / spacing_mm)).astype(int))


@dataclass(frozen=True, eq=False)
class Samples:
    """Some voxels of a grid, in array order."""

    shape: tuple[int, ...]
    spacing_mm: np.ndarray
    flat: np.ndarray
    each_mm3: float  # the volume that one sample stands for

    @classmethod
    def within(cls, mask: np.ndarray, spacing_mm: np.ndarray, step_mm: float = 0) -> "Samples":
        """The mask's voxels on a lattice of about `step_mm`."""
        strides = lattice_strides(spacing_mm, step_mm)
        each = float(np.prod(strides * spacing_mm))
        if (strides == 1).all():
            return cls(mask.shape, spacing_mm, np.flatnonzero(mask).astype(np.int32), each)
        x, y, z = np.ix_(*(np.arange(0, n, s, dtype=np.int32) for n, s in zip(mask.shape, strides, strict=True)))
        kept = mask[tuple(slice(0, None, s) for s in strides)]
        return cls(mask.shape, spacing_mm, ((x * mask.shape[1] + y) * mask.shape[2] + z)[kept], each)

    def __len__(self) -> int:
        return len(self.flat)

    def in_pieces(self, work: Callable[[slice], T]) -> list[T]:
        return in_cached_pieces(work, len(self))

    @cached_property
    def indices(self) -> np.ndarray:
        planes, lines, length = self.shape
        indices, flat = np.empty((len(self), 3), np.int16), np.ascontiguousarray(self.flat, np.int32)
        self.in_pieces(lambda p: grids.unravel(flat[p], planes, lines, length, indices[p]))
        return indices

    @cached_property
    def points_mm(self) -> np.ndarray:
        indices, points = self.indices, np.empty((len(self), 3), np.float32)

        def piece(p: slice) -> None:
            for axis, mm in enumerate(self.spacing_mm.astype(np.float32)):
                points[p, axis] = indices[p, axis] * mm

        self.in_pieces(piece)
        return points

    @cached_property
    def padded(self) -> np.ndarray:
        """Each sample's flat index in a grid that has a border of one voxel, so that every sample has six neighbours."""
        return self._sum_by_plane(np.outer(self.steps[1::2], 1 + np.arange(max(self.shape))))

    @cached_property
    def steps(self) -> np.ndarray:
        """What to add to a padded index to reach its neighbours, in the order -x, +x, -y, +y, -z, +z."""
        y, z = self.shape[1] + 2, self.shape[2] + 2
        return np.array([-y * z, y * z, -z, z, -1, 1], np.int32)

    @cached_property
    def lattice(self) -> tuple[list[np.ndarray], np.ndarray]:
        """For each axis, which planes hold a sample; and each sample's flat index in the grid of those planes."""
        indices, used = self.indices, np.zeros((3, max(self.shape)), np.uint8)
        grids.mark_planes(indices, used)
        _, lines, length = np.count_nonzero(used, axis=1)
        flat = self._sum_by_plane((used.cumsum(axis=1, dtype=int) - 1) * [[lines * length], [length], [1]])
        return [planes[:n] > 0 for planes, n in zip(used, self.shape, strict=True)], flat

    def _sum_by_plane(self, by_plane: np.ndarray) -> np.ndarray:
        """For each sample, the sum over the three axes of by_plane[axis, its index]."""
        indices, table, out = self.indices, by_plane.astype(np.int32), np.empty(len(self), np.int32)
        self.in_pieces(lambda p: grids.add_by_plane(indices[p], table, out[p]))
        return out

    def subset(self, chosen: np.ndarray) -> "Samples":
        return replace(self, flat=self.flat[chosen])

    def boxed(self, chosen: np.ndarray) -> "Samples":
        """Some samples on a grid just large enough for them, which makes work among neighbours cheap."""
        if len(chosen) == len(self):
            return self
        x, y, z = self.indices.take(chosen, axis=0).T.astype(np.int32, order="C")
        shape = tuple(int(line.max() - line.min() + 1) for line in (x, y, z))
        return replace(self, shape=shape, flat=((x - x.min()) * shape[1] + y - y.min()) * shape[2] + z - z.min())

    def read(self, data: np.ndarray) -> np.ndarray:
        """The samples' values in an array on the grid, which may have further axes."""
        return rows_of(data.reshape(math.prod(self.shape), *data.shape[3:]), self.flat)

    def paint(self, values: np.ndarray, outside: float = 0) -> np.ndarray:
        data = np.full((math.prod(self.shape), *values.shape[1:]), outside, values.dtype)
        put_rows(data, self.flat, values)
        return data.reshape(*self.shape, *values.shape[1:])
