"""Bringing any scan's values to one scale."""

import numpy as np

from hierseg.core.errors import InputError
from hierseg.core.masks import with_faces, without_specks
from hierseg.intensity.settings import INTENSITY
from hierseg.kernels.threads import in_pieces


def standardised(values: np.ndarray, source: str) -> tuple[np.ndarray, float, float]:
    """The values with no signal at 0, bright tissue near 1, and NaN wherever the scan was masked or padded.

    Works in place. Also returns the offset and the gain that lead back to the scan's own units.
    """
    values[~np.isfinite(values)] = np.nan
    some = values[::2, ::2, ::2]
    rim = np.concatenate([np.moveaxis(some, axis, 0)[[0, -1]].ravel() for axis in range(3)])
    levels, counts = np.unique(rim[~np.isnan(rim)], return_counts=True)
    if len(levels) and counts.max() > INTENSITY.padded_share * len(rim):
        # A lone voxel that has the padding's value is a real measurement. Fluid in a FLAIR scan often rounds to zero.
        values[without_specks(values == levels[counts.argmax()])] = np.nan
    known = some[~np.isnan(some)]
    if len(known) > 100:
        low, high = np.percentile(known, [0.1, 99])
    else:
        low, high = (0, 0)
    if not high > low:
        raise InputError(source, "the image is constant, or nearly empty", "Give an anatomical MRI of a head")
    if low < -0.02 * (high - low) or low > 0.5 * high:
        offset = float(low)
    else:
        offset = 0.0
    gain = float(np.percentile(known[known > offset + INTENSITY.air_share * (high - offset)], 98)) - offset

    def rescale(p: slice) -> None:
        values[p] -= np.float32(offset)
        values[p] /= np.float32(gain)
        np.clip(values[p], 0, 3, out=values[p])

    in_pieces(rescale, len(values))
    return values, offset, gain


def remove_halo(values: np.ndarray) -> None:
    """Empty the faint rim of a stripped scan that was smoothed or resampled after stripping. For standardised values.

    That rim is no measurement. A fit would take it for the skull, and shrink the atlas until the CSF lay on the cortex.
    A halo ends at tissue within a few voxels. What stays faint for longer is air, and is kept.
    """
    empty = np.isnan(values)
    for _ in range(INTENSITY.most_halo_voxels + 1):
        rim = np.flatnonzero(with_faces(empty) & ~empty)
        faint = rim[values.flat[rim] < INTENSITY.faintest_fluid]
        if 2 * len(faint) <= len(rim):
            values[empty] = np.nan
            return
        empty.flat[faint] = True
