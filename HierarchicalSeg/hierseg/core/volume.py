"""A volume in space. Arrays are indexed i, j, k, and every affine in the library leads to RAS millimetres."""

import itertools
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import scipy

from hierseg.kernels.wide import grids
from hierseg.kernels.wide import warp as kernel

RAS_TO_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])
"""Its own inverse."""

Box = tuple[slice, ...]


class Told(NamedTuple):
    """What is known of a scan's contrast before it is looked at."""

    contrast: str = ""  # "T1", "T2", "PD" or "FLAIR"
    stated: bool = False  # by the user, and not merely by the file's name or header


@dataclass(frozen=True, eq=False)
class Volume:
    data: np.ndarray
    affine: np.ndarray
    source: str = "image"
    header: Any = None  # the NIfTI header it was read with, so that outputs are placed the same way
    told: Told = field(default_factory=Told)

    @property
    def in_template_space(self) -> bool:
        """Whether its NIfTI header says that it was normalised to Talairach's or MNI's space, or to another template."""
        return self.header is not None and int(self.header["sform_code"] or self.header["qform_code"]) > 2

    @property
    def spacing_mm(self) -> np.ndarray:
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @property
    def voxel_mm3(self) -> float:
        return abs(float(np.linalg.det(self.affine[:3, :3])))

    def like(self, data: np.ndarray) -> "Volume":
        return replace(self, data=data)

    def same_grid(self, other: "Volume") -> bool:
        return self.data.shape[:3] == other.data.shape[:3] and np.allclose(self.affine, other.affine, atol=1e-3)

    def resampled(self, shape: tuple[int, ...], affine: np.ndarray, order: int, outside: float = 0) -> "Volume":
        """The volume on another grid, by nearest (order 0) or linear (order 1) interpolation."""
        to_own = np.linalg.inv(self.affine) @ affine
        if shape == self.data.shape and np.allclose(to_own, np.eye(4), atol=1e-4):
            return Volume(self.data, affine, self.source)
        if order == 0:
            data = self.data
        else:
            data = self.data.astype(np.float32)
        if np.allclose(to_own, translation(shift := np.rint(to_own[:3, 3])), atol=1e-6):
            return Volume(_shifted(data, shift.astype(int), shape, outside), affine, self.source)
        values = scipy.ndimage.affine_transform(data, to_own, output_shape=shape, order=order, mode="nearest")
        covered = scipy.ndimage.affine_transform(
            np.ones(data.shape, np.uint8), to_own, output_shape=shape, order=0, mode="grid-constant"
        )
        values[covered == 0] = outside
        return Volume(values, affine, self.source)


def _shifted(data: np.ndarray, start: np.ndarray, shape: tuple[int, ...], outside: float) -> np.ndarray:
    """The block of this shape from the voxel `start` on. It may reach beyond the data."""
    block = np.full(shape, outside, data.dtype)
    low, high = np.maximum(start, 0), np.minimum(start + shape, data.shape)
    if (low < high).all():
        block[tuple(map(slice, low - start, high - start))] = data[tuple(map(slice, low, high))]
    return block


@dataclass(frozen=True)
class Orientation:
    """The swaps and flips of axes that bring a grid closest to right, anterior, superior."""

    axes: tuple[int, ...]
    flips: tuple[int, ...]

    @classmethod
    def of(cls, affine: np.ndarray) -> "Orientation":
        cosines = affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)
        axes = max(itertools.permutations(range(3)), key=lambda p: round(np.abs(cosines[range(3), p]).sum(), 6))
        return cls(axes, tuple(n for n in range(3) if cosines[n, axes[n]] < 0))

    def apply(self, volume: Volume) -> Volume:
        data = np.flip(volume.data.transpose(self.axes), self.flips)
        affine = volume.affine[:, [*self.axes, 3]].copy()
        for axis in self.flips:
            affine[:, 3] += affine[:, axis] * (data.shape[axis] - 1)
            affine[:, axis] *= -1
        return Volume(data, affine, volume.source)

    def undo(self, data: np.ndarray) -> np.ndarray:
        return np.flip(data, self.flips).transpose(np.argsort(self.axes))


def canonical(volume: Volume) -> Volume:
    return Orientation.of(volume.affine).apply(volume)


def bounding_box(mask: np.ndarray, margin: int | np.ndarray = 0) -> Box:
    """The smallest box around a mask that is not empty, grown by `margin` voxels within the array."""
    plane = np.asarray(mask.any(axis=2))
    used = [np.flatnonzero(line) for line in (plane.any(axis=1), plane.any(axis=0), mask.any(axis=(0, 1)))]
    return tuple(
        slice(max(0, int(at[0] - grow)), min(size, int(at[-1] + 1 + grow)))
        for at, grow, size in zip(used, np.broadcast_to(margin, 3), mask.shape, strict=True)
    )


def observed_box(filled: np.ndarray, margin: int | np.ndarray) -> Box:
    """The bounding box of a mask, with a margin on each side except where the scan's edge cuts the head.

    Zeros beyond a cut are padding: they say nothing about what lies there.
    """
    tight, loose = bounding_box(filled), bounding_box(filled, margin)
    box = []
    for axis in range(3):
        area = np.count_nonzero(np.moveaxis(filled[tight], axis, 0), axis=(1, 2))
        cut_low, cut_high = area[[0, -1]] > 0.2 * area.max()
        if cut_low:
            low_side = tight
        else:
            low_side = loose
        if cut_high:
            high_side = tight
        else:
            high_side = loose
        box.append(slice(low_side[axis].start, high_side[axis].stop))
    return tuple(box)


def translation(offset: np.ndarray | list[float]) -> np.ndarray:
    matrix = np.eye(4)
    matrix[:3, 3] = offset
    return matrix


def scaling(factors: np.ndarray | float) -> np.ndarray:
    return np.diag([*np.broadcast_to(factors, 3), 1.0])


def moved(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Points (N, 3) under a 4 x 4 matrix, as float32."""
    out = np.empty((len(points), 3), np.float32)
    kernel.affine(points.astype(np.float32, copy=False), np.ascontiguousarray(matrix[:3], np.float32), out)
    return out


def interpolated(values: np.ndarray, matrix: np.ndarray, shape: tuple[int, ...], outside: float) -> np.ndarray:
    """Values (X, Y, Z) on a grid whose indices a 4 x 4 matrix takes to theirs. Every voxel beyond them counts as `outside`."""
    out = np.empty(shape, np.float32)
    grids.resample(np.ascontiguousarray(values, np.float32), np.ascontiguousarray(matrix[:3], float), outside, out)
    return out
