"""The mean head's labels, carried to one visit."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from hierseg.atlas.model import Vicinity
from hierseg.core.grid import Samples
from hierseg.core.result import Segmentation
from hierseg.core.sparse import Candidates, SparseMaps
from hierseg.core.volume import translation
from hierseg.fit.model import Fit
from hierseg.methods.outcome import Posterior, painted_maps, segmentation
from hierseg.methods.visits.template import Visit

_SLOTS = 4


def as_maps(fit: Fit, labels: np.ndarray, posterior: Candidates) -> SparseMaps:
    """The posterior on the mean head's grid. Where the clean-up overruled it, the chosen label is certain."""
    overruled = (labels != posterior.best())[:, None]
    weights = np.hstack([overruled, posterior.weights * ~overruled]).astype(np.float32)
    evened = Candidates(np.column_stack([labels, posterior.labels]), weights).regrouped(
        np.arange(len(fit.atlas.table)), _SLOTS
    )
    return painted_maps(fit.voxels, evened, float(fit.scans.grid.spacing_mm[0]))


def around_the_brain(visit: Visit, fit: Fit) -> Visit:
    """The visit without the part of its scans that the mean head's labels cannot reach."""
    reached = visit.warp(fit.voxels.points_mm[::7].copy())
    low = np.clip(np.floor(reached.min(axis=0)) - 4, 0, np.array(visit.scans.grid.shape) - 1).astype(int)
    high = np.minimum(np.ceil(reached.max(axis=0)).astype(int) + 5, visit.scans.grid.shape)
    box = tuple(slice(int(a), int(b)) for a, b in zip(low, high, strict=True))
    warp = replace(visit.warp, matrix=translation(-low) @ visit.warp.matrix)
    return Visit(visit.scans.cropped(box), visit.image[box].copy(), warp)


def voxel_volumes(fit: Fit, visit: Visit) -> np.ndarray:
    """The cubic millimetres that each of the mean head's voxels takes up in the visit."""
    points = fit.voxels.points_mm
    a, b, c = (visit.warp(points + step) - visit.warp(points - step) for step in np.eye(3, dtype=np.float32) / 2)
    stretch = np.abs(np.einsum("nk,nk->n", a, np.cross(b, c)))
    return np.asarray(stretch * visit.scans.grid.voxel_mm3 * fit.scans.grid.voxel_mm3)


def _stretched(whole: Segmentation, fit: Fit, maps: SparseMaps, visit: Visit) -> np.ndarray:
    """(labels) Partial volumes in mm³: the mean head's, times the mean stretch of the map within each label.

    A visit's own lesions differ from the mean head's, so the voxels of every label are counted afresh.
    """
    table, each_mm3 = fit.atlas.table, voxel_volumes(fit, visit)
    shares = {x.label.id: x.partial_volume_mm3 / x.volume_mm3 for x in whole.structures if x.volume_mm3}
    counted = np.bincount(fit.voxels.read(maps.labels[..., 0]), each_mm3, len(table))
    shares |= {label.id: 1 for label in table if label.key == "lesion"}
    return counted * [shares.get(label.id, 1) for label in table]


def carried(whole: Segmentation, fit: Fit, cut: np.ndarray, maps: SparseMaps, visit: Visit) -> Segmentation:
    """`whole` is the mean head's result, which gives the folders and the one intracranial volume."""
    table, grid, back = fit.atlas.table, visit.scans.grid, visit.to_mean_head()
    region = Vicinity(np.where(fit.voxels.paint(np.ones(len(fit.voxels), bool)), 0, np.inf), maps.spacing_mm)
    voxels = Samples.within(ndimage.binary_dilation(visit.scans.near(back, region, 0), iterations=2), grid.spacing_mm)

    def candidates() -> Candidates:
        return maps.sample(back(replace(voxels).points_mm), _SLOTS)

    stretched = _stretched(whole, fit, maps, visit) / grid.voxel_mm3
    result = segmentation(visit.scans, table, voxels, candidates().best(), Posterior(stretched, candidates), cut)
    structures = [replace(x, folders=old.folders) for x, old in zip(result.structures, whole.structures, strict=True)]
    return replace(
        result,
        structures=structures,
        intracranial_mm3=whole.intracranial_mm3,
        quality=whole.quality,
        details=whole.details,
    )
