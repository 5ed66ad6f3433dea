"""One head's scans as channels on one working grid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from hierseg.core import limits
from hierseg.core.errors import InputError
from hierseg.core.grid import Samples, WorkingGrid
from hierseg.core.run import warn
from hierseg.core.volume import Box, Volume, observed_box, scaling
from hierseg.intensity.scaling import standardised
from hierseg.registration.search import align_rigidly

_LEAST_SHARED_NATS = 0.2
_MARGIN_MM = 16


@dataclass(frozen=True, eq=False)
class Scans:
    first: Volume  # as it was given
    grid: WorkingGrid
    values: np.ndarray  # (X, Y, Z, channels), standardised; NaN where a scan shows nothing
    offsets: np.ndarray  # (channels) a scan's own value is offset + gain * value
    gains: np.ndarray

    @classmethod
    def of(cls, volumes: Sequence[Volume], align: bool = True) -> "Scans":
        """Further scans are aligned to the first, or else placed by their headers."""
        if len(volumes) > limits.CHANNELS:
            raise InputError(volumes[limits.CHANNELS].source, f"more than {limits.CHANNELS} scans", "Give fewer")
        first, *others = (cls._single(volume) for volume in volumes)
        if not others:
            return first
        values = np.concatenate([first.values, *(first._channel(other, align) for other in others)], axis=3)
        offsets, gains = np.array([(scan.offsets[0], scan.gains[0]) for scan in (first, *others)]).T
        return cls(first.first, first.grid, values, offsets, gains)

    @classmethod
    def _single(cls, volume: Volume) -> "Scans":
        grid = WorkingGrid.of(volume)
        values, offset, gain = standardised(grid.take_values(volume), volume.source)
        return cls(volume, grid, values[..., None], np.array([offset]), np.array([gain])).trimmed()

    def trimmed(self) -> "Scans":
        """Without the padding far from what the first channel shows."""
        return self.cropped(observed_box(~np.isnan(self.values[..., 0]), np.ceil(_MARGIN_MM / self.grid.spacing_mm)))

    def cropped(self, box: Box) -> "Scans":
        return replace(self, grid=self.grid.cropped(box), values=np.ascontiguousarray(self.values[box]))

    def painted(self, voxels: Samples, values: np.ndarray, outside: float = 0) -> Volume:
        """Values at some of the working voxels, on the first scan's own grid."""
        return self.first.like(self.grid.put(voxels.paint(values, outside), outside))

    def without_first(self) -> "Scans":
        """With the first scan's grid, but not its values."""
        return replace(self, values=self.values[..., 1:].copy(), offsets=self.offsets[1:], gains=self.gains[1:])

    @property
    def extent_mm(self) -> np.ndarray:
        return (np.array(self.grid.shape) - 1) * self.grid.spacing_mm

    def _channel(self, other: "Scans", align: bool) -> np.ndarray:
        own_mm, other_mm = self.grid.spacing_mm, other.grid.spacing_mm
        matrix = scaling(other_mm) @ np.linalg.inv(other.grid.affine) @ self.grid.affine @ scaling(1 / own_mm)
        if align:
            found, shared = align_rigidly(self.values[..., 0], own_mm, other.values[..., 0], other_mm, matrix)
            corners = np.array([[*(np.array(c) * self.extent_mm), 1] for c in np.ndindex(2, 2, 2)])
            if np.abs(corners @ (found - matrix).T).max() > 0.6:  # scans that already agree are not blurred again
                matrix = found
            if shared < _LEAST_SHARED_NATS:
                warn(
                    f"{other.first.source} could not be aligned well to {self.first.source}. Check that both show the same head."
                )
        to_other = scaling(1 / other_mm) @ matrix @ scaling(own_mm)
        to_other = np.where(np.abs(to_other - to_other.round()) < 1e-4, to_other.round(), to_other)
        known = ~np.isnan(other.values[..., 0])
        total, cover = (
            ndimage.affine_transform(data, to_other, output_shape=self.grid.shape, order=1, mode="grid-constant")
            for data in (np.nan_to_num(other.values[..., 0]), known.astype(np.float32))
        )
        shown = (cover > 0.5) & ~np.isnan(self.values[..., 0])
        if not shown.any():
            raise InputError(other.first.source, "it does not overlap the first scan", "Give scans of one head")
        return np.where(shown, total / np.maximum(cover, 0.5), np.float32(np.nan))[..., None]
