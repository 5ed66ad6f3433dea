"""Ways to change the picture of a head and leave its anatomy as it is."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage
from scipy.spatial.transform import Rotation

from hierseg.core.volume import bounding_box, scaling, translation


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


def shaken(head: Head, mm: float, at_rest: float = 0.2) -> Head:
    """The head lies at rest for this share of the time, and is otherwise this far to the front, the back or a side."""
    moved = [np.roll(head.values, round(sign * mm / head.mm[axis]), axis) for axis in (0, 1) for sign in (-1, 1)]
    return replace(head, values=at_rest * head.values + (1 - at_rest) * np.mean(moved, axis=0))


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


def noisy(head: Head, share: float, random: np.random.Generator) -> Head:
    """With Rician noise whose standard deviation is this share of white matter's brightness."""
    real, imaginary = np.float32(share) * random.standard_normal((2, *head.values.shape), np.float32)
    return replace(head, values=np.hypot(head.values + real, imaginary))


def blurred(head: Head, mm: float) -> Head:
    """By a Gaussian with this standard deviation."""
    return replace(head, values=ndimage.gaussian_filter(head.values, mm / head.mm))


def curved(head: Head, power: float) -> Head:
    return replace(head, values=np.maximum(head.values, 0) ** np.float32(power))


def resized(head: Head, mm: float) -> Head:
    """In cubic voxels of this size, each of which is the mean of the voxels that it covers."""
    values, labels, ratios = head.values, head.labels, mm / head.mm
    for axis, ratio in enumerate(ratios):
        old = np.arange(values.shape[axis])
        starts = np.arange(int(len(old) / ratio))[:, None] * ratio
        cover = np.maximum(0, np.minimum(starts + ratio, old + 1) - np.maximum(starts, old)) / ratio
        values = np.moveaxis(np.tensordot(cover.astype(np.float32), values, (1, axis)), 0, axis)
        labels = labels.take(cover.argmax(axis=1), axis)
    return Head(values, head.affine @ translation((ratios - 1) / 2) @ scaling(ratios), labels)


def turned(head: Head, degrees: tuple[float, float, float]) -> Head:
    """The head turned within the same grid, by cubic interpolation."""
    turn = Rotation.from_euler("xyz", degrees, degrees=True).as_matrix() * head.mm / head.mm[:, None]
    centre = np.argwhere(head.labels > 0).mean(axis=0)
    values, labels = (
        ndimage.affine_transform(data, turn, centre - turn @ centre + 0.4, order=order)
        for data, order in ((head.values, 3), (head.labels, 0))
    )
    return Head(np.maximum(values, 0), head.affine, labels)


def stripped(head: Head) -> Head:
    """Without all that lies over 2 mm from the labelled brain."""
    brain = ndimage.binary_fill_holes(ndimage.binary_closing(head.labels > 0, iterations=3))
    return replace(head, values=head.values * ndimage.binary_dilation(brain, iterations=round(2 / head.mm.min())))
