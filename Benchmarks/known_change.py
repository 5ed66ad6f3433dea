"""Two scans of one head, between which some structures change by a known amount."""

import numpy as np
from scipy import fft, ndimage
from scipy.spatial.transform import Rotation

from hierseg.core.volume import Volume


def displacement(growth: np.ndarray) -> np.ndarray:
    """The smoothest field (3, X, Y, Z) whose divergence is minus `growth`, in voxels."""
    waves = np.meshgrid(
        *(2 * np.pi * fft.fftfreq(n).astype(np.float32) for n in growth.shape), indexing="ij", sparse=True
    )
    potential = fft.fftn(growth) / np.maximum(sum(wave**2 for wave in waves), 1e-9)
    return np.array([fft.ifftn(1j * wave * potential).real for wave in waves], np.float32)


def rescanned(scan: Volume, field: np.ndarray, random: np.random.Generator) -> Volume:
    places = np.indices(scan.data.shape, np.float32)
    centre = (np.array(scan.data.shape, np.float32) / 2)[:, None, None, None]
    turn = Rotation.from_rotvec(random.normal(0, 0.04, 3)).as_matrix().astype(np.float32)
    slope = np.einsum("a,axyz->xyz", random.normal(0, 0.06, 3), places / centre - 1)
    places = (
        np.einsum("ab,bxyz->axyz", turn, places - centre)
        + centre
        + random.uniform(-2, 2, (3, 1, 1, 1)).astype(np.float32)
    )
    places += [ndimage.map_coordinates(own, places, order=1, mode="nearest") for own in field]
    values = ndimage.map_coordinates(scan.data, places, np.float32, order=3)
    shown = ndimage.map_coordinates((scan.data > 0).view(np.uint8), places, order=0)
    noise = random.normal(0, 0.02 * np.percentile(scan.data[scan.data > 0], 90), values.shape)
    return Volume((np.abs(values * np.exp(slope) + noise) * shown).astype(np.float32), scan.affine)


def changed_pair(
    scan: Volume, masks: dict[str, np.ndarray], growth: dict[str, float], seed: int
) -> tuple[list[Volume], dict[str, float]]:
    """The scan before and after a smooth warp that changes each mask's volume, and the true change of each.

    Each of the two gets its own pose, bias field and noise.
    """
    random = np.random.default_rng(seed)
    wanted = sum(growth[key] * mask.astype(np.float32) for key, mask in masks.items())
    field = displacement(ndimage.gaussian_filter(wanted, 1))
    slopes = np.moveaxis(np.array([np.gradient(own) for own in field]), (0, 1), (3, 4))
    truth = {key: float((1 / np.linalg.det(np.eye(3) + slopes[mask])).mean() - 1) for key, mask in masks.items()}
    return [rescanned(scan, own, random) for own in (0 * field, field)], truth
