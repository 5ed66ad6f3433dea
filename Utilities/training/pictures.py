"""A real head in several pictures, each of which has been through the library's own denoising and fit.

Its anatomy is the same in all of them, so a classifier should find the same volumes in all.
"""

from pathlib import Path
from zlib import crc32

import numpy as np
from scipy import ndimage

from hierseg.core.volume import Volume, bounding_box, canonical, scaling, translation
from hierseg.fit.estimate import Estimate
from hierseg.fit.learnt.picture import tissue_levels
from hierseg.io.images.volumes import read_scan
from training.fitting import fitted
from training.scanning import recurved, sharpened


def fitted_pictures(path: Path) -> list[Estimate]:
    """The fits to a stripped head in sharp voxels of 1 mm, and then to a noisy, a blurred and a coarse picture of it."""
    random, scan = np.random.default_rng(crc32(path.name.encode())), canonical(read_scan(path))
    box = bounding_box(scan.data > 0, 10)
    brain = Volume(scan.data[box].astype(np.float32), scan.affine @ translation([side.start for side in box]))
    sharp = _in_voxels(brain, np.ones(3), order=3)
    first = fitted(sharp)
    levels = first.scans.offsets[0] + first.scans.gains[0] * tissue_levels(first, 0)
    others = [spoil(_other_contrast(sharp, levels, random), random) for spoil in (_noisy, _blurred, _coarse)]
    return [first, *map(fitted, others)]


def carried(to_first: np.ndarray, first: Estimate, other: Estimate) -> np.ndarray:
    """From a map into the first picture's working millimetres to one into another's."""
    return np.linalg.inv(other.scans.to_world) @ first.scans.to_world @ to_first


def random_pair(count: int, random: np.random.Generator) -> np.ndarray:
    """Two of a head's pictures. The sharp one is in most pairs."""
    shares = np.append(count - 1, np.ones(count - 1))
    return random.choice(count, 2, replace=False, p=shares / shares.sum())


def _in_voxels(scan: Volume, mm: np.ndarray, order: int) -> Volume:
    ratios = mm / scan.spacing_mm
    shape = tuple((scan.data.shape / ratios).astype(int))
    values = ndimage.affine_transform(scan.data, ratios, output_shape=shape, order=order)
    inside = ndimage.affine_transform(np.float32(scan.data > 0), ratios, output_shape=shape, order=1) > 0.3
    return Volume(np.maximum(values, 0) * inside, scan.affine @ scaling(ratios))


def _other_contrast(scan: Volume, levels: np.ndarray, random: np.random.Generator) -> Volume:
    """White matter becomes 1."""
    if random.random() < 0.6:
        values = recurved(scan.data, levels, 0.05, random)[0]
    else:
        values = scan.data / np.float32(levels[2])
    return scan.like(values ** np.float32(np.exp(random.normal(0, 0.12))) * (scan.data > 0))


def _with_noise(scan: Volume, share: float, random: np.random.Generator) -> Volume:
    real, imaginary = np.float32(share) * random.standard_normal((2, *scan.data.shape), np.float32)
    return scan.like(np.hypot(scan.data + real, imaginary) * (scan.data > 0))


def _noisy(scan: Volume, random: np.random.Generator) -> Volume:
    """Half of these are sharpened first, since other scanners resolve more."""
    sharper = np.maximum(sharpened(scan.data, max(0, random.uniform(-1, 1))), 0) * (scan.data > 0)
    return _with_noise(scan.like(sharper), random.uniform(0.01, 0.085), random)


def _blurred(scan: Volume, random: np.random.Generator) -> Volume:
    noisy = _with_noise(scan, max(0, random.uniform(-0.04, 0.05)), random)
    return scan.like(ndimage.gaussian_filter(noisy.data, random.uniform(0.5, 0.95)))


def _coarse(scan: Volume, random: np.random.Generator) -> Volume:
    mm = np.full(3, random.uniform(1.2, 2.05))
    if random.random() < 0.2:
        mm = np.roll([1, 1, random.uniform(1.3, 3)], random.integers(3))
    smooth = scan.like(ndimage.gaussian_filter(scan.data, random.uniform(0.15, 0.35) * mm * (mm > 1)))
    return _with_noise(_in_voxels(smooth, mm, order=1), random.uniform(0, 0.03), random)
