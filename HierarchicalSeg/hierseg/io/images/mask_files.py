"""A mask, however it was saved: as 0 and 1 or 255, as several labels, as probabilities, or blurred by a registration."""

import numpy as np

from hierseg.core.errors import InputError
from hierseg.core.run import warn
from hierseg.core.volume import Volume, bounding_box
from hierseg.io.images.volumes import Source, read_volume

_LEAST_SCALE = 100  # Whole numbers that all stay below this are labels. Others may be per cent, or 255ths.


def read_mask(source: Source) -> Volume:
    """With 1 inside. Values that fade are cut at half of their full height, which keeps the volume."""
    drawn = read_volume(source)
    values = np.nan_to_num(drawn.data)
    inside = values > 0
    if not inside.any():
        raise InputError(drawn.source, "the mask is empty", "Give one with values above 0 in the region")
    if half := _half_height(values[bounding_box(inside, 1)].astype(np.float32)):
        whole_ml, inside = inside.sum() * drawn.voxel_mm3 / 1000, values >= half
        if not inside.any():
            raise InputError(
                drawn.source, "none of its probabilities reaches 0.5", "Threshold it at the level that you want"
            )
        if whole_ml > 1.1 * (ml := inside.sum() * drawn.voxel_mm3 / 1000):
            warn(
                f"The values of {drawn.source} fade towards its edge, so only those from {half:.3g} up were used: "
                f"{ml:.1f} ml of {whole_ml:.1f}. Threshold it yourself for another border."
            )
    return drawn.like(inside.view(np.uint8))


def _half_height(values: np.ndarray) -> float:
    """0 for a mask whose values are labels."""
    positive, top = values[values > 0], float(values.max())
    whole_numbers = np.abs(positive - np.rint(positive)).max() < 1e-3
    if positive.min() == top or (whole_numbers and top < _LEAST_SCALE):
        return 0
    corners = [
        values[tuple(slice(n, size - 1 + n) for n, size in zip(at, values.shape, strict=True))]
        for at in np.ndindex(2, 2, 2)
    ]
    lowest, highest = np.min(corners, axis=0), np.max(corners, axis=0)
    if whole_numbers and positive.min() >= 0.5:
        faint = (corners[0] > 0) & (corners[0] < top / 2)
        if not faint.any() or (lowest == highest)[faint].mean() > 0.2:
            return 0
        return top / 2
    if top < 1.5:
        return 0.5
    # Of several labels that were interpolated, the lowest must be kept too. It shows as a level that is flat.
    flat = lowest[(highest - lowest < 0.02 * highest) & (lowest > 0.5)]
    if len(flat) > 0.02 * np.count_nonzero(values > top / 2):
        height = np.percentile(flat, 2)
    else:
        height = top
    return float(height) / 2
