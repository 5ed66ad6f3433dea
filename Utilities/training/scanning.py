"""What a scanner does to a picture: bias, a contrast curve, blur, voxels, and noise. It ends as the library's own steps do."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import ndimage

from hierseg.intensity.denoising import denoised, noise_of

Masking = Callable[[np.ndarray, np.ndarray, np.ndarray, np.random.Generator], np.ndarray]
"""From a picture, its brain and its tissues' levels to the picture with other surroundings."""


def smooth_noise(shape: tuple[int, ...], voxels: float, random: np.random.Generator, channels: int = 1) -> np.ndarray:
    """(channels, X, Y, Z) Random fields with a standard deviation near 1, which vary over this many voxels."""
    knots = random.standard_normal((channels, *(int(n / voxels) + 2 for n in shape)), np.float32)
    for count in shape:  # Linear interpolation along the second axis, which then becomes the last.
        apart = np.linspace(0, knots.shape[1] - 1, count) - np.arange(knots.shape[1])[:, None]
        knots = np.tensordot(knots, np.maximum(0, 1 - np.abs(apart)).astype(np.float32), (1, 0))
    return 1.7 * knots


def recurved(
    values: np.ndarray, levels: np.ndarray, play: float, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A real T1 picture with other values for CSF and grey matter. What lay half-way to white matter moves by up to `play`."""
    fluid, grey, white = levels
    new = np.array([random.uniform(0.1, 0.5), 1, 1]) * np.append(np.repeat(random.uniform(0.5, 0.8), 2), 1)
    between = new[1] + random.uniform(0.5 - play, 0.5 + play) * (1 - new[1])
    knots = (min(0, fluid - 0.01), fluid, grey, (grey + white) / 2, white, white + 5 * (white - grey))
    return np.interp(values, knots, (0, *new[:2], between, 1, 1 + 5 * (1 - new[1]))).astype(np.float32), new


def usual_voxel_mm(random: np.random.Generator, thick: float = 0.09) -> np.ndarray:
    """`thick` is the share of scans that have thick slices."""
    kind, mm = random.random(), np.ones(3)
    if kind < 0.24:
        mm[:] = random.uniform(1.1, 2.05)
    elif kind < 0.24 + thick:
        mm[random.integers(3)] = np.exp(random.uniform(np.log(1.2), np.log(7)))
    return mm


def scanned(
    values: np.ndarray,
    levels: np.ndarray,
    random: np.random.Generator,
    voxel_mm: Callable[[np.random.Generator], np.ndarray] = usual_voxel_mm,
    smoothed: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """The picture as the classifier would get it, and the tissues' levels with the errors that a fit leaves in them.

    `voxel_mm` draws the size of its voxels. A `smoothed` scan is blurred together with its noise.
    """
    power, top = np.exp(random.normal(0, 0.15)), levels.max()
    values, levels = (
        np.maximum(values / np.float32(top), 0) ** np.float32(power),
        (np.maximum(levels, 0) / top) ** power,
    )
    values *= 1 + np.float32(random.uniform(0, 0.03)) * smooth_noise(values.shape, 40, random)[0]
    mm, blur = voxel_mm(random), random.uniform(0.35, 0.85) * (random.random() < 0.35)
    there, back = zip(*(_axis(n, size, blur, random) for n, size in zip(values.shape, mm, strict=True)), strict=True)
    values = _along_axes(values, there)

    noise = np.exp(random.uniform(np.log(0.01), np.log(0.085))) * levels[1:].max() / mm.prod() ** 0.3
    parts = np.float32(noise) * random.standard_normal((2, *values.shape), np.float32)
    if random.random() < 0.3:  # The scan was interpolated, so that neighbours share their noise.
        for axis in (1, 2, 3):
            parts += np.float32(0.25) * (np.roll(parts, 1, axis) + np.roll(parts, -1, axis) - 2 * parts) / 2
    values = np.ascontiguousarray(np.hypot(values + parts[0], parts[1]))
    if smoothed:
        further_mm = random.uniform(0.4, 0.85)
        values, blur = ndimage.gaussian_filter(values, further_mm / mm), float(np.hypot(blur, further_mm))
    values = _along_axes(denoised(values, noise_of(values)), back)

    # Blur draws the fit's estimates of CSF and grey matter towards their neighbours, by about this much in five real heads.
    mixing, (down, up) = min(1.5, 2 * blur**2 + np.mean(mm**2 - 1) / 3), np.diff(levels)
    levels = levels + mixing * random.uniform((0, 0.5, 0), (0.24, 1.6, 0)) * (down, 0.12 * up - 0.07 * down, 0)
    step = max(abs(levels[2] - levels[1]), abs(levels[2] - levels[0]) / 4)
    return values, levels + step * random.normal(0, (0.2, 0.1, 0.07))


def scanned_again(values: np.ndarray, levels: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The second picture of a pair."""
    return scanned(values, levels, random, partial(usual_voxel_mm, thick=0.04), smoothed=random.random() < 0.35)


def sharpened(values: np.ndarray, gain: float) -> np.ndarray:
    """With more of its finest detail, as from a scanner that resolves more."""
    return np.asarray(values + np.float32(gain) * (values - ndimage.gaussian_filter(values, 0.7)))


def masked(values: np.ndarray, brain: np.ndarray, levels: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """The picture of a stripped scan, in which the library shows what is missing as fluid."""
    return np.where(_mask(brain, random), values, np.float32(levels[0]))


def surrounded(values: np.ndarray, brain: np.ndarray, levels: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """The picture with any surroundings: fluid, a mask that the library did not recognise, or the clutter of a head."""
    kind = random.random()
    if kind < 0.35:
        return masked(values, brain, levels, random)
    if kind < 0.7:
        inside = ndimage.gaussian_filter(np.float32(_mask(brain, random)), random.uniform(0, 0.8))
        outside = np.float32(random.uniform(0, 0.1) * levels[2])
    else:  # from air and bone to fat and flowing blood
        inside = ndimage.gaussian_filter(np.float32(_mask(ndimage.maximum_filter(brain, 5), random)), 0.6)
        fine, broad = (smooth_noise(values.shape, random.uniform(*mm), random)[0] for mm in ((2, 4), (6, 20)))
        clutter = random.uniform(0.2, 0.6) + random.uniform(0.05, 0.3) * fine + random.uniform(0.2, 0.5) * broad
        outside = np.float32(np.maximum(clutter, 0.02) * levels[2])
    return np.asarray(outside + inside * (values - outside))


def _mask(brain: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """It follows the `brain`, from 2 mm outside it to just within its edge."""
    near = ndimage.gaussian_filter(np.float32(brain), random.uniform(1, 2))
    least = random.uniform(0.1, 0.55) + np.float32(0.06) * smooth_noise(brain.shape, random.uniform(2, 10), random)[0]
    return np.asarray(near > least)


def _axis(count: int, mm: float, blur_mm: float, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Two matrices for one axis: from voxels of 1 mm to the scan's own, and back by linear interpolation.

    The picture has already been interpolated once more than a real one, so it is sharpened by about that much.
    """
    own = np.arange(count)
    starts = np.arange(-1, count / mm + 1) * mm - random.uniform(0, mm) * (mm > 1)
    nearest = np.abs(own - np.clip(starts, 0, count - 1)[:, None]) < 1  # for the voxels that lie beyond the ends
    cover = np.maximum(1e-9 * nearest, np.minimum(starts[:, None] + mm, own + 1) - np.maximum(starts[:, None], own))
    apart = np.abs(own - own[:, None])
    if blur_mm:
        spread = np.exp(-0.5 * (apart / blur_mm) ** 2)
    else:
        spread = (apart == 0) - random.uniform(0, 0.14) * (apart == 1)
    there = (cover / cover.sum(axis=1, keepdims=True)) @ (spread / spread.sum(axis=1, keepdims=True))
    back = np.maximum(0, 1 - np.abs(own[:, None] + 0.5 - starts - mm / 2) / mm)
    if mm == 1:  # A real scan's voxels lie anywhere between those of the box.
        share = random.uniform(0, 0.1)
        back = (1 - 2 * share) * back + share * (np.roll(back, 1, 1) + np.roll(back, -1, 1))
    return there.astype(np.float32), (back / back.sum(axis=1, keepdims=True)).astype(np.float32)


def _along_axes(values: np.ndarray, matrices: tuple[np.ndarray, ...]) -> np.ndarray:
    for matrix in matrices:
        values = np.tensordot(values, matrix, (0, 1))
    return values
