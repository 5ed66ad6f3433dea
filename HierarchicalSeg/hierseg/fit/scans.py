"""One head's scans as channels on one working grid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from hierseg.atlas.model import Vicinity
from hierseg.core import limits
from hierseg.core.errors import InputError
from hierseg.core.grid import Samples, WorkingGrid, lattice_strides
from hierseg.core.run import warn
from hierseg.core.sparse import grid_points
from hierseg.core.volume import Box, Told, Volume, interpolated, moved, observed_box, scaling
from hierseg.fit.judgement_settings import JUDGEMENT
from hierseg.fit.settings import FIT
from hierseg.intensity.denoising import denoised, noise_of
from hierseg.intensity.likeness import likeness
from hierseg.intensity.scaling import remove_halo, standardised
from hierseg.intensity.settings import INTENSITY
from hierseg.registration.search import align_rigidly
from hierseg.registration.warp import Warp


@dataclass(frozen=True, eq=False)
class Scans:
    first: Volume  # as it was given
    grid: WorkingGrid
    values: np.ndarray  # (X, Y, Z, channels), standardised; NaN where a scan shows nothing
    offsets: np.ndarray  # (channels) a scan's own value is offset + gain * value
    gains: np.ndarray
    told: tuple[Told, ...]  # of each channel
    removed: tuple[Volume, ...] = ()  # what denoising took from each channel, on its own grid but aligned to the first
    aligned: tuple[
        tuple[Volume, np.ndarray], ...
    ] = ()  # each further scan's bare grid, and the rigid map in RAS that aligned it
    excluded: np.ndarray | None = None  # (X, Y, Z) voxels that take no part in a fit
    drawn: Volume | None = None  # the user's mask of those, if they are to get no label either
    unseen: np.ndarray | None = None  # (X, Y, Z) excluded voxels that lie beyond the edge of one of several visits

    ZERO: ClassVar[float] = 0.002  # A masked voxel stays under this value when it is denoised. Bright tissue is 1.

    @classmethod
    def of(cls, volumes: Sequence[Volume], align: bool = True, denoise: bool = True) -> "Scans":
        """Further scans are aligned to the first, or else placed by their headers. Each is denoised on its own grid."""
        if len(volumes) > limits.CHANNELS:
            raise InputError(volumes[limits.CHANNELS].source, f"more than {limits.CHANNELS} scans", "Give fewer")
        first, *others = (cls._single(volume, denoise) for volume in volumes)
        if not others:
            return first
        channels, maps = zip(*(first._channel(other, align) for other in others), strict=True)
        values = np.concatenate([first.values, *channels], axis=3)
        grids = [volume.like(np.broadcast_to(np.uint8(0), volume.data.shape)) for volume in volumes[1:]]
        offsets, gains = np.array([(scan.offsets[0], scan.gains[0]) for scan in (first, *others)]).T
        told = tuple(volume.told for volume in volumes)
        aligned = tuple(zip(grids, maps, strict=True))
        removed = first.removed + tuple(
            replace(own, affine=to_first @ own.affine)
            for other, to_first in zip(others, maps, strict=True)
            for own in other.removed
        )
        return replace(first, values=values, offsets=offsets, gains=gains, told=told, removed=removed, aligned=aligned)

    @classmethod
    def _single(cls, volume: Volume, denoise: bool) -> "Scans":
        grid = WorkingGrid.of(volume)
        values, offset, gain = standardised(grid.take_values(volume), volume.source)
        tissue_mm3 = np.count_nonzero(values[::2, ::2, ::2] > INTENSITY.faintest_fluid) * 8 * grid.voxel_mm3
        if tissue_mm3 < FIT.most_brain_mm3:
            remove_halo(values)
        scan = cls(volume, grid, values[..., None], np.array([offset]), np.array([gain]), (volume.told,)).trimmed()
        if not denoise:
            return scan
        noisy = scan.values[..., 0]
        values = denoised(noisy, noise_of(noisy))
        return replace(scan, values=values[..., None], removed=(Volume(noisy - values, scan.grid.affine),))

    def trimmed(self) -> "Scans":
        """The scans cropped to the head, with a margin."""
        return self.cropped(
            observed_box(~np.isnan(self.values[..., 0]), np.ceil(FIT.empty_border_mm / self.grid.spacing_mm))
        )

    def cropped(self, box: Box) -> "Scans":
        def part(data: np.ndarray | None) -> np.ndarray | None:
            if data is None:
                return None
            return data[box]

        return replace(
            self,
            grid=self.grid.cropped(box),
            values=np.ascontiguousarray(self.values[box]),
            excluded=part(self.excluded),
            unseen=part(self.unseen),
        )

    def cropped_to(self, grid: WorkingGrid) -> "Scans":
        """On a grid that was cropped from this one."""
        starts = grid.start - self.grid.start
        return self.cropped(tuple(slice(int(a), int(a + n)) for a, n in zip(starts, grid.shape, strict=True)))

    def with_noise(self) -> np.ndarray:
        """(X, Y, Z) The first channel as it was before denoising, for the methods that rest on a scan's own histogram."""
        if not self.removed:
            return self.values[..., 0]
        starts = np.rint(np.linalg.solve(self.removed[0].affine, self.grid.affine)[:3, 3]).astype(int)
        box = tuple(slice(a, a + n) for a, n in zip(starts, self.grid.shape, strict=True))
        return np.asarray(self.values[..., 0] + self.removed[0].data[box])

    def empty(self, channel: int) -> np.ndarray:
        """The mask of the voxels that were masked, padded or set to zero."""
        return np.asarray(~(self.values[..., channel] > self.ZERO))

    def placed(self, mask: Volume) -> Volume:
        """A mask on the first scan's grid. If it lies on the grid of a further scan, it moves with that scan."""
        first, centre = self.first, moved(mask.affine, np.argwhere(mask.data).mean(axis=0)[None])
        for other, to_first in self.aligned:
            mm = float(np.linalg.norm(moved(to_first, centre) - centre))
            if mask.same_grid(other) and not mask.same_grid(first):
                mask = replace(mask, affine=to_first @ mask.affine)
                break
            if mask.same_grid(other) and mm > JUDGEMENT.mask_slack_mm:
                warn(
                    f"{other.source} was moved by {mm:.0f} mm to match {first.source}, and {mask.source} was not. "
                    "Give the scan that the mask was drawn on first."
                )
        return on_grid_of(first, mask)

    def excluding(self, mask: Volume) -> "Scans":
        """With the voxels of a mask, on any grid, kept out of the fit. Unlike empty voxels, they say nothing at all."""
        inside = mask.like((mask.data > 0).view(np.uint8))
        return replace(self, excluded=inside.resampled(self.grid.shape, self.grid.affine, order=0).data > 0)

    def within(self, mask: np.ndarray) -> "Scans":
        """With every voxel outside a mask on the working grid made empty, as in a skull-stripped scan."""
        return replace(self, values=np.where(mask[..., None], self.values, np.float32(np.nan)))

    def samples(self, mask: np.ndarray, step_mm: float) -> Samples:
        """The mask's voxels that are not excluded, on a lattice of about `step_mm`."""
        if self.excluded is not None:
            mask = mask & ~self.excluded
        return Samples.within(mask, self.grid.spacing_mm, step_mm)

    def near(self, warp: Warp, region: Vicinity, margin_mm: float) -> np.ndarray:
        """The mask of the voxels that the warp takes into a region of the atlas, worked out for blocks of about 2 mm."""
        grid = self.grid
        block = lattice_strides(grid.spacing_mm, 2)
        shape = tuple(-(-np.array(grid.shape) // block))
        points = grid_points(shape, block * grid.spacing_mm, (block - 1) / 2 * grid.spacing_mm)
        mask = region.holds(warp(points), margin_mm).reshape(shape)
        for axis in (2, 1, 0):
            mask = mask.repeat(block[axis], axis)
        return np.ascontiguousarray(mask[tuple(slice(n) for n in grid.shape)])

    @property
    def to_world(self) -> np.ndarray:
        """From the working grid's own millimetres to RAS."""
        return self.grid.affine @ scaling(1 / self.grid.spacing_mm)

    def painted(self, voxels: Samples, values: np.ndarray, outside: float = 0) -> Volume:
        """Values at some of the working voxels, on the first scan's own grid."""
        return self.first.like(self.grid.put(voxels.paint(values, outside), outside))

    def without_first(self) -> "Scans":
        """The other channels alone, still on the first scan's grid."""
        return replace(
            self,
            values=self.values[..., 1:].copy(),
            offsets=self.offsets[1:],
            gains=self.gains[1:],
            told=self.told[1:],
            removed=self.removed[1:],
        )

    @property
    def extent_mm(self) -> np.ndarray:
        return (np.array(self.grid.shape) - 1) * self.grid.spacing_mm

    def _channel(self, other: "Scans", align: bool) -> tuple[np.ndarray, np.ndarray]:
        """Its values on this grid, and the map from its RAS to this scan's."""
        own_mm, other_mm = self.grid.spacing_mm, other.grid.spacing_mm
        matrix = np.linalg.inv(other.to_world) @ self.to_world
        shared = np.inf
        if align:
            found, shared = align_rigidly(self.values[..., 0], own_mm, other.values[..., 0], other_mm, matrix)
            corners = np.array([[*(np.array(c) * self.extent_mm), 1] for c in np.ndindex(2, 2, 2)])
            if (
                np.abs(corners @ (found - matrix).T).max() > FIT.least_move_mm
            ):  # scans that already agree are not blurred again
                matrix = found
        to_other = scaling(1 / other_mm) @ matrix @ scaling(own_mm)
        to_other = np.where(np.abs(to_other - to_other.round()) < 1e-4, to_other.round(), to_other)
        known = ~np.isnan(other.values[..., 0])
        total, cover = (
            interpolated(data, to_other, self.grid.shape, outside=0)
            for data in (np.nan_to_num(other.values[..., 0]), known.astype(np.float32))
        )
        shown = (cover > 0.5) & ~np.isnan(self.values[..., 0])
        if not shown.any():
            raise InputError(other.first.source, "it does not overlap the first scan", "Give scans of one head")
        values = np.where(shown, total / np.maximum(cover, 0.5), np.float32(np.nan))
        if (
            shared < JUDGEMENT.least_shared_nats
            or likeness(self.values[..., 0], values, own_mm) < INTENSITY.same_person
        ):
            warn(
                f"{other.first.source} does not match {self.first.source}. It may be another person's scan, or badly "
                "aligned. Check that both show the same head."
            )
        return values[..., None], self.to_world @ np.linalg.inv(other.to_world @ matrix)


def on_grid_of(scan: Volume, mask: Volume) -> Volume:
    placed = mask.resampled(scan.data.shape, scan.affine, order=0)
    if not placed.data.any():
        raise InputError(mask.source, f"the mask lies outside {scan.source}", "Give a mask drawn on this scan")
    return placed
