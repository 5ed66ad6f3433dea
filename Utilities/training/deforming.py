"""Making structures grow or shrink, and reading a picture through that."""

import numpy as np
import torch
from scipy import fft
from torch.nn import functional

from training.scanning import smooth_noise


def wobble(cells: tuple[int, ...], random: np.random.Generator, mm: float, over_mm: float) -> np.ndarray:
    """(cells, 3) Random displacements of about `mm`, which vary over `over_mm`."""
    return np.float32(mm) * smooth_noise(cells, over_mm / 2, random, 3).reshape(3, -1).T


def upstream(points: np.ndarray, growth: np.ndarray, steps: int = 4) -> np.ndarray:
    """Where the points came from, in the smoothest flow whose divergence is `growth`. That is given in cells of 2 voxels."""
    lines = [fft.fftfreq(n) for n in growth.shape[:2]] + [fft.rfftfreq(growth.shape[2])]
    angles = np.ix_(*(2 * np.pi * line.astype(np.float32) for line in lines))
    potential = fft.rfftn(growth) / np.maximum(sum(angle**2 for angle in angles), np.float32(1e-6))
    backward = np.array([fft.irfftn(2j * np.sin(angle) * potential, growth.shape) for angle in angles], np.float32)
    for _ in range(steps):
        points = points + read_at(backward, points[None, None] / 2)[0, 0] / np.float32(steps)
    return points


def read_at(maps: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Maps (channels, X, Y, Z) at the indices (A, B, C, 3), as (A, B, C, channels)."""
    grid = (2 * points / (np.array(maps.shape[1:], np.float32) - 1) - 1)[None, ..., ::-1].copy()
    found = functional.grid_sample(torch.from_numpy(maps)[None], torch.from_numpy(grid), "bilinear", "border", True)
    return found[0].permute(1, 2, 3, 0).numpy()


def finer(points: np.ndarray) -> np.ndarray:
    """From the places of cells (X, Y, Z, 3) to those of their voxels."""
    for axis in range(3):
        slope = np.gradient(points, axis=axis) / 4
        shape = [2 * n if own == axis else n for own, n in enumerate(points.shape)]
        points = np.stack([points - slope, points + slope], axis + 1).reshape(shape)
    return points
