"""Ways to make a good head scan hard. Each keeps the clean scan's labels in step, with -1 where they no longer hold."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import fft, ndimage
from scipy.spatial.transform import Rotation

from hierseg.core.volume import Volume, bounding_box, scaling, translation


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

    def noise(self, size: float, seed: int = 0) -> np.ndarray:
        return size * np.random.default_rng(seed).standard_normal(self.values.shape, np.float32)

    def regridded(self, shape: np.ndarray, to_old: np.ndarray) -> "Head":
        values, labels = (
            Volume(data, np.eye(4)).resampled(tuple(shape), to_old, order).data
            for data, order in ((self.values, 1), (self.labels, 0))
        )
        return Head(values, self.affine @ to_old, labels)


def sliced(head: Head, mm: float, axis: int) -> Head:
    factors = np.where(np.arange(3) == axis, mm / head.mm, 1)
    blurred = replace(head, values=ndimage.uniform_filter1d(head.values, round(factors[axis]), axis))
    return blurred.regridded((head.values.shape / factors).astype(int), scaling(factors))


def fine(head: Head, mm: float) -> Head:
    step = mm / head.mm
    return head.regridded((head.values.shape / step).astype(int), translation((step - 1) / 2) @ scaling(step))


def cut(head: Head, low: float, high: float, axis: int = 2) -> Head:
    kept = np.flatnonzero((head.place(axis) >= low) & (head.place(axis) <= high))
    affine = head.affine @ translation(np.eye(3)[axis] * kept[0])
    return Head(head.values.take(kept, axis), affine, head.labels.take(kept, axis))


def shoulders(head: Head) -> Head:
    pad = ((90, 90), (0, 0), (170, 0))
    values, labels = np.pad(head.values, pad), np.pad(head.labels, pad)
    x, y, z = np.ogrid[tuple(slice(n) for n in values.shape)]
    x, y = x - values.shape[0] / 2, y - values.shape[1] * 0.42
    body = ((x / np.where(z < 100, 175, 55)) ** 2 + (y / np.where(z < 100, 85, 55)) ** 2 < 1) & (z < 170)
    flesh = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(values.shape, np.float32), 3)
    values[body] = np.clip(0.7 + 0.35 * flesh[body] / flesh.std(), 0.05, 2)
    return Head(values, head.affine @ translation([-90, 0, -170]), labels)


def defaced(head: Head) -> Head:
    face = (head.place(1) > 0.7) & (head.place(2) < 0.45) & ~ndimage.maximum_filter(head.labels > 0, 7)
    return replace(head, values=head.values * ~face)


def stripped(head: Head) -> Head:
    return replace(head, values=head.values * ndimage.binary_fill_holes(head.labels > 0))


def wrapped(head: Head, mm: float) -> Head:
    """The field of view is too short by twice `mm`, and what lies beyond each end folds onto the other."""
    n = round(mm / head.mm[1])
    values = head.values[:, n:-n].copy()
    values[:, :n] += head.values[:, -n:]
    values[:, -n:] += head.values[:, :n]
    return Head(values, head.affine @ translation([0, n, 0]), head.labels[:, n:-n])


def biased(head: Head, ratio: float) -> Head:
    distance = np.sqrt((head.place(0) - 0.3) ** 2 + head.place(1) ** 2 + (head.place(2) - 0.6) ** 2)
    return replace(head, values=head.values * ratio**-distance)


def tilted(head: Head, degrees: float, axis: str) -> Head:
    shape = np.full(3, max(head.values.shape))
    turn = np.eye(4)
    turn[:3, :3] = Rotation.from_euler(axis, degrees, degrees=True).as_matrix()
    to_old = translation(np.array(head.values.shape) / 2) @ scaling(1 / head.mm) @ turn @ translation(-shape / 2)
    return replace(head.regridded(shape, to_old), affine=np.eye(4))


def misdescribed(head: Head, matrix: np.ndarray) -> Head:
    return replace(head, affine=matrix @ head.affine)


def enhanced(head: Head) -> Head:
    """Contrast agent: bright dura, choroid plexus and vessels."""
    brain = ndimage.binary_fill_holes(head.labels > 0)
    dura = ndimage.maximum_filter(brain, 3) & ~brain
    vessels = (head.labels == 24) & (ndimage.gaussian_filter(head.noise(1), 1.5) > 0.08)
    bright = ndimage.gaussian_filter((dura | vessels | np.isin(head.labels, (30, 31, 62, 63))).astype(np.float32), 0.6)
    return replace(head, values=head.values + 1.3 * bright)


def mp2rage(head: Head) -> Head:
    """Where there is no signal, the ratio of two images is noise over the whole range."""
    empty = (ndimage.gaussian_filter(head.values, 1) < 0.22) & (head.labels == 0)
    return replace(head, values=np.clip(np.where(empty, 0.6 + head.noise(0.4), head.values), 0, 1.2))


def lesion(head: Head, radius_mm: float, value: float) -> Head:
    size = [(s.stop - s.start) * mm for s, mm in zip(bounding_box(head.labels > 0), head.mm, strict=True)]
    squared = sum(((head.place(axis) - at) * size[axis]) ** 2 for axis, at in enumerate((0.25, 0.55, 0.65)))
    inside = (squared < radius_mm**2) & (head.labels > 0)
    return Head(np.where(inside, value + head.noise(0.04), head.values), head.affine, np.where(inside, -1, head.labels))


def noisy(head: Head, size: float) -> Head:
    return replace(head, values=np.hypot(head.values + head.noise(size), head.noise(size, 1)))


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


WAYS: dict[str, Callable[[Head], Head]] = {
    "5 mm axial slices": partial(sliced, mm=5, axis=2),
    "5 mm sagittal slices": partial(sliced, mm=5, axis=0),
    "9 mm slices": partial(sliced, mm=9, axis=1),
    "0.5 mm voxels": partial(fine, mm=0.5),
    "shoulders": shoulders,
    "top cut off": partial(cut, low=-1, high=0.75),
    "cerebellum cut off": partial(cut, low=0.3, high=2),
    "axial slab": partial(cut, low=0.35, high=0.65),
    "thin axial slab": partial(cut, low=0.45, high=0.57),
    "coronal slab": partial(cut, low=0.4, high=0.65, axis=1),
    "defaced": defaced,
    "stripped": stripped,
    "wrap-around": partial(wrapped, mm=18),
    "deep wrap-around": partial(wrapped, mm=40),
    "bias 3:1": partial(biased, ratio=3),
    "bias 12:1": partial(biased, ratio=12),
    "nodding 45 degrees": partial(tilted, degrees=45, axis="x"),
    "leaning 45 degrees": partial(tilted, degrees=45, axis="y"),
    "turned 45 degrees": partial(tilted, degrees=45, axis="z"),
    "axes swapped": partial(misdescribed, matrix=np.eye(4)[[1, 2, 0, 3]]),
    "upside down": partial(misdescribed, matrix=np.diag([1.0, -1, -1, 1])),
    "one voxel size 1.5 times off": partial(misdescribed, matrix=np.diag([1.5, 1, 1, 1])),
    "contrast agent": enhanced,
    "MP2RAGE background": mp2rage,
    "dark lesion, 6 cm": partial(lesion, radius_mm=30, value=0.3),
    "bright lesion, 6 cm": partial(lesion, radius_mm=30, value=1.5),
    "noise 10%": partial(noisy, size=0.1),
    "noise 30%": partial(noisy, size=0.3),
    "motion of 2 mm": partial(shaken, mm=2),
    "motion of 6 mm": partial(shaken, mm=6),
}
