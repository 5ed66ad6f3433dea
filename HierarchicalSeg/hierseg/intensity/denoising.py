"""Removing noise while keeping edges, by non-local means (Buades et al. 2005) with the noise measured in the scan."""

from itertools import product

import numpy as np

from hierseg.intensity.settings import INTENSITY
from hierseg.kernels.threads import in_pieces
from hierseg.kernels.wide import denoise

_TILE = 20  # The work is done on bundles of this many lines squared, which fit in the processor's cache.


def noise_of(values: np.ndarray) -> float:
    """The noise's standard deviation, from how far bright voxels lie from the mean of their six neighbours.

    Only the quarter with the least gradient is used, since anatomy adds to that distance. White noise does not affect the choice.
    """
    centre = values[1:-1:3, 1:-1:3, 1:-1:3]
    around, gradient = np.zeros_like(centre), np.zeros_like(centre)
    for axis in range(3):
        before, after = (
            values[tuple(side if n == axis else slice(1, -1, 3) for n in range(3))]
            for side in (slice(0, -2, 3), slice(2, None, 3))
        )
        around += (before + after) / 6
        gradient += (after - before) ** 2
    head = centre[centre > INTENSITY.head_above]
    if len(head):
        limit = min(INTENSITY.noise_above, INTENSITY.noise_above_median * np.median(head))
    else:
        limit = INTENSITY.noise_above
    bright = centre + 6 * around > 7 * limit
    if np.count_nonzero(bright) < 100:
        return 0
    flat = bright & (gradient <= np.percentile(gradient[bright], INTENSITY.flattest_percent))
    return float(1.4826 * np.sqrt(6 / 7) * np.median(np.abs(centre - around)[flat]))


def denoised(values: np.ndarray, noise: float) -> np.ndarray:
    """For standardised values (X, Y, Z), with NaN where the scan shows nothing."""
    if noise < INTENSITY.least_noise:
        return values
    out, corners = values.copy(), list(product(*(range(0, n, _TILE) for n in values.shape[:2])))

    def filter_tile(x: int, y: int) -> None:
        tile = out[x : x + _TILE, y : y + _TILE]
        head = np.flatnonzero((tile > INTENSITY.air).any(axis=(0, 1)))
        if not len(head):
            return
        tile = tile[:, :, head[0] : head[-1] + 1]
        low, high = np.array([x - 3, y - 2, head[0] - 2]), np.array([x + 3, y + 2, head[0] + 2]) + tile.shape
        part = values[tuple(slice(max(a, 0), b) for a, b in zip(low, high, strict=True))]
        beyond = np.maximum(0, np.column_stack([-low, high - values.shape]))
        filtered = np.empty(tile.shape, np.float32)
        if beyond.any():
            part = np.pad(part, beyond, "edge")
        denoise.nonlocal_means(np.ascontiguousarray(part), noise, filtered)
        tile[:] = filtered

    in_pieces(lambda piece: filter_tile(*corners[piece.start]), len(corners), pieces=len(corners))
    return out
