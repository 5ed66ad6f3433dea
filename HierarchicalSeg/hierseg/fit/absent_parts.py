"""An atlas without the parts that a stripped scan has lost: its cerebellum, its brain stem or a hemisphere.

The whole atlas would lay them on what is left.
"""

from dataclasses import replace

import numpy as np

from hierseg.atlas.model import AtlasModel
from hierseg.fit.estimate import Estimate

CEREBELLUM, STEM = ("cerebellar cortex", "cerebellar white"), ("brain stem", "fourth ventricle")


def among(atlas: AtlasModel, keys: tuple[str, ...]) -> np.ndarray:
    return atlas.table.mask(lambda label: label.key in keys)


def of_side(atlas: AtlasModel, side: str) -> np.ndarray:
    return atlas.table.mask(lambda label: label.side == side)


def without(atlas: AtlasModel, absent: np.ndarray) -> AtlasModel:
    """With background in place of a mask of labels. The table stays."""
    kept = np.arange(len(absent)) * ~absent
    priors = atlas.priors.regrouped(kept, atlas.priors.labels.shape[3])
    return replace(atlas, priors=priors, absent=tuple(sorted({*atlas.absent, *np.flatnonzero(absent).tolist()})))


def empty_share(whole: AtlasModel, estimate: Estimate, labels: np.ndarray) -> float:
    """How much of those labels the scan has empty, if the whole atlas lay as the estimate's does. Beyond its edge is empty too."""
    grid, likeliest = estimate.scans.grid, whole.priors.labels[::3, ::3, ::3, 0]
    points = (np.argwhere(labels[likeliest]) * 3 * whole.priors.spacing_mm).astype(np.float32)
    if not len(points):
        return 0
    at = np.rint(estimate.warp.inverse(points) / grid.spacing_mm).clip(0, np.array(grid.shape) - 1).astype(int)
    return float(np.isnan(estimate.scans.values[..., 0][tuple(at.T)]).mean())
