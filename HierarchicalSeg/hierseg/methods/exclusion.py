"""A region that the user has drawn, such as a tumour, in a result."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from hierseg.core.labels import Label
from hierseg.core.result import Measured, Segmentation
from hierseg.core.sparse import grid_points
from hierseg.fit.model import Fit

EXCLUDED = Label(99, "Excluded", color=(255, 0, 255))
TOUCHED = "touched by the excluded region"


def brain_under_mask(fit: Fit) -> float:
    """How many mm³ of the cavity the drawn region covers, by the atlas."""
    grid = fit.scans.grid
    assert fit.scans.excluded is not None
    points = grid_points(grid.shape, grid.spacing_mm)[fit.scans.excluded.ravel()]
    return float(fit.atlas.priors.sample(fit.warp(points), 6).expected(fit.atlas.table.brain).sum() * grid.voxel_mm3)


def with_exclusion(result: Segmentation, fit: Fit) -> Segmentation:
    """With label 99 in the drawn region. A structure that borders it, or that it hides whole, is marked."""
    assert fit.scans.drawn
    inside, voxel_mm3 = fit.scans.drawn.data > 0, result.labels.voxel_mm3
    labels = np.where(inside, EXCLUDED.id, result.labels.data).astype(result.labels.data.dtype)
    bordering = set(np.unique(labels[ndimage.binary_dilation(inside, iterations=2)]).tolist())
    covered = dict(zip(*np.unique(result.labels.data[inside], return_counts=True), strict=True))
    structures = []
    for structure in result.structures:
        structure = replace(
            structure, volume_mm3=max(0.0, structure.volume_mm3 - float(covered.get(structure.label.id, 0)) * voxel_mm3)
        )
        if structure.label.id in bordering or not structure.volume_mm3:
            structure = structure.noted(TOUCHED)
        structures.append(structure)
    mm3 = float(inside.sum() * voxel_mm3)
    return replace(
        result,
        labels=result.labels.like(labels),
        structures=[*structures, Measured(EXCLUDED, mm3, mm3, False)],
        intracranial_mm3=result.intracranial_mm3 and result.intracranial_mm3 + brain_under_mask(fit),
    )
