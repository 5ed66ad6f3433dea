"""Cortical thickness by minimum line integrals on the soft classification (Aganj et al. 2009).

The thickness at a point is the least integral of the grey matter's probability along a line through it. The paper stops a
line at a dip in a closed sulcus. Our probabilities show no such dip, so a line that runs from white matter to white matter
counts as two banks. This is not FreeSurfer's thickness, which is measured between two surfaces.
"""

import numpy as np

from hierseg.core.grid import Samples
from hierseg.kernels.lines import least_integrals
from hierseg.kernels.threads import in_pieces

# The step along a line, the greatest thickness that can be measured, and the number of lines through a point. A
# convention.
STEP_MM, MOST_MM, DIRECTIONS = 0.5, 6.0, 48
_MOST_POINTS = 60_000  # Thickness is measured at no more points than this, to save time.


def _directions() -> np.ndarray:
    """Directions spread evenly over half a sphere. They are shuffled, so that a short line is found early in the search."""
    number = np.arange(DIRECTIONS) * 19 % DIRECTIONS
    height, angle = (number + 0.5) / DIRECTIONS, number * np.pi * (3 - np.sqrt(5))
    return np.c_[np.sqrt(1 - height**2) * np.cos(angle), np.sqrt(1 - height**2) * np.sin(angle), height]


def mean_thickness(voxels: Samples, grey: np.ndarray, white: np.ndarray, region: np.ndarray, count: int) -> np.ndarray:
    """Each region's mean thickness in mm. Only voxels that touch white matter count, so thick cortex gets no extra weight.

    `grey`, `white` and `region` are given at the voxels. A region with no measurement gets NaN.
    """
    grey_map, white_map = (voxels.paint(probability.astype(np.float32)) for probability in (grey, white))
    rows = np.flatnonzero(grey > 0.5)
    rows = rows[(np.pad(white_map > 0.5, 1).ravel()[voxels.padded[rows, None] + voxels.steps]).any(axis=1)]
    rows = rows[:: 1 + len(rows) // _MOST_POINTS]
    points, steps = (
        voxels.indices[rows].astype(np.float32),
        (STEP_MM * _directions() / voxels.spacing_mm).astype(np.float32),
    )
    sums, most = np.empty(len(rows), np.float32), round(MOST_MM / STEP_MM)
    in_pieces(lambda p: least_integrals(grey_map, white_map, points[p], steps, most, sums[p]), len(rows))
    measured = sums < most
    number, total = (
        np.bincount(region[rows][measured], weights, count) for weights in (None, STEP_MM * sums[measured])
    )
    return np.where(number >= 10, total / np.maximum(number, 1), np.nan)
