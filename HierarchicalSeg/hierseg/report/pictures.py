"""Slices of a scan with its labels drawn over them, as PNG. Slicer has no matplotlib, so this uses none."""

import struct
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import ndimage

from hierseg.core.result import Segmentation
from hierseg.core.volume import Volume, bounding_box, moved
from hierseg.io.files.deflate import zlib
from hierseg.kernels.threads import together

PLANES = {"Axial": (2, 0, 1), "Coronal": (1, 0, 2), "Sagittal": (0, 1, 2)}
"""The RAS axis across the plane, then those along the picture's width and height."""
_Paint = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From a slice's map to RAS, to its pixels' colours and their opacity."""


def overlays(
    result: Segmentation, depths: tuple[float, ...] = (0.28, 0.42, 0.56, 0.72), pixels: int = 300, least_mm: float = 0
) -> dict[str, np.ndarray]:
    """For each plane, a row of RGB slices at these fractions of the labels' depth. Right, or anterior, is on the right."""
    numbers = np.array(sorted(structure.label.id for structure in result.structures))
    palette = np.array([rgb for _, rgb in sorted((s.label.id, s.label.rgb) for s in result.structures)])

    def paint(to_mm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        found = _sample(result.labels, to_mm, pixels, 0)
        edge = (found != np.roll(found, 1, 0)) | (found != np.roll(found, 1, 1))
        colours = palette[np.minimum(np.searchsorted(numbers, found), len(numbers) - 1)]
        return colours, (found > 0) * np.where(edge, 0.85, 0.22)

    return _rows(result, paint, depths, pixels, least_mm)


def tinted(result: Segmentation, values: Volume, depths: tuple[float, ...], pixels: int = 300) -> dict[str, np.ndarray]:
    """The same slices with values from -1 in blue to 1 in red. The scan shows through where they are near 0."""

    def paint(to_mm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        found = _sample(values, to_mm, pixels, 1)
        return diverging(np.sign(found)), 0.9 * np.clip(np.abs(found), 0, 1)

    return _rows(result, paint, depths, pixels, 0)


def diverging(values: np.ndarray) -> np.ndarray:
    """RGB, along a last axis, from blue at -1 through white to red at 1."""
    stops = np.array([(33, 102, 200), (250, 250, 250), (205, 30, 40)])
    return np.stack([np.interp(values, (-1, 0, 1), channel) for channel in stops.T], axis=-1)


def _rows(
    result: Segmentation, paint: _Paint, depths: tuple[float, ...], pixels: int, least_mm: float
) -> dict[str, np.ndarray]:
    labels = result.labels
    if labels.data.any():
        box = bounding_box(labels.data > 0)
    else:
        box = tuple(slice(0, n) for n in labels.data.shape)
    some = labels.data[box][::3, ::3, ::3] > 0
    if some.sum() > 100:
        filled = np.argwhere(some) * 3
    else:
        filled = np.array([[0, 0, 0], labels.data[box].shape])
    points = moved(labels.affine, filled + [s.start for s in box])
    low, high = points.min(axis=0), points.max(axis=0)
    span = max((high - low).max() + 24, least_mm)

    def drawn(across: int, wide: int, tall: int, depth: float) -> np.ndarray:
        to_mm = np.zeros((4, 4))  # from the picture's row and column
        to_mm[:, 3] = *((low + high) / 2 + (np.eye(3)[tall] - np.eye(3)[wide]) * span / 2), 1
        to_mm[across, 3] = low[across] + depth * (high[across] - low[across])
        to_mm[tall, 0], to_mm[wide, 1] = -span / (pixels - 1), span / (pixels - 1)
        colours, opacity = paint(to_mm)
        grey = np.clip(np.nan_to_num(_sample(result.backdrop, to_mm, pixels, 1)) * 240, 0, 255)[..., None]
        return (grey + opacity[..., None] * (colours - grey)).astype(np.uint8)

    return {name: np.hstack(together(*(partial(drawn, *axes, d) for d in depths))) for name, axes in PLANES.items()}


def thumbnail(result: Segmentation) -> np.ndarray:
    return np.concatenate(list(overlays(result, (0.45,), 150).values()), axis=1)


def _sample(volume: Volume, to_mm: np.ndarray, pixels: int, order: int) -> np.ndarray:
    to_voxels = (np.linalg.inv(volume.affine) @ to_mm)[:3]
    return ndimage.affine_transform(volume.data, to_voxels, output_shape=(pixels, pixels, 1), order=order)[..., 0]


def png(rgb: np.ndarray) -> bytes:
    def chunk(kind: bytes, content: bytes) -> bytes:
        return struct.pack(">I", len(content)) + kind + content + struct.pack(">I", zlib.crc32(kind + content))

    height, width, _ = rgb.shape
    lines = np.pad(rgb.reshape(height, -1), ((0, 0), (1, 0)))  # each line starts with its filter: none
    header = struct.pack(">IIBBBBB", width, height, 8, 2, 0, 0, 0)
    return (
        b"\x89PNG\r\n\x1a\n"
        + chunk(b"IHDR", header)
        + chunk(b"IDAT", zlib.compress(lines.tobytes(), 3))
        + chunk(b"IEND", b"")
    )
