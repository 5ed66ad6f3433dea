"""A bias field and two kinds of motion, to make a good head scan hard."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from hierseg.core.volume import bounding_box


@dataclass(frozen=True)
class Head:
    values: np.ndarray  # with its axes to right, anterior and superior, and white matter near 1
    affine: np.ndarray
    labels: np.ndarray

    @property
    def mm(self) -> np.ndarray:
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    def place(self, axis: int) -> np.ndarray:
        """From 0 to 1 across the brain."""
        span = bounding_box(self.labels > 0)[axis]
        line = (np.arange(self.values.shape[axis], dtype=np.float32) - span.start) / (span.stop - span.start)
        return np.expand_dims(line, [other for other in range(3) if other != axis])


def biased(head: Head, ratio: float) -> Head:
    distance = np.sqrt((head.place(0) - 0.3) ** 2 + head.place(1) ** 2 + (head.place(2) - 0.6) ** 2)
    return replace(head, values=head.values * ratio**-distance)


def shaken(head: Head, mm: float) -> Head:
    moved = [np.roll(head.values, round(sign * mm / head.mm[axis]), axis) for axis in (0, 1) for sign in (-1, 1)]
    return replace(head, values=(head.values + np.sum(moved, axis=0)) / 5)


def restless(head: Head, mm: float, random: np.random.Generator) -> Head:
    """The head jumps by about this far a dozen times while k-space is filled, which gives ghosts, ringing and blur."""
    spectrum, axis = fft.rfftn(head.values), int(random.integers(2))
    lines = fft.fftshift(np.arange(head.values.shape[axis]))
    jumps = np.sort(np.clip(random.normal(0.5, 0.15, 12), 0, 1) * len(lines)).astype(int)
    places = np.zeros((len(lines), 3))
    for between in np.split(lines, jumps):
        places[between] = random.normal(0, mm / np.sqrt(3), 3) / head.mm
    waves = np.ix_(*(fft.fftfreq(n) for n in head.values.shape[:2]), fft.rfftfreq(head.values.shape[2]))
    for wave, offset in zip(waves, places.T, strict=True):
        spectrum *= np.exp(-2j * np.pi * wave * np.expand_dims(offset, (1 - axis, 2))).astype(np.complex64)
    return replace(head, values=np.abs(fft.irfftn(spectrum, head.values.shape)))
