"""Naming the cortex: an atlas of the regions is laid on the folds that a fit found.

It is matched to tissue, not to intensity, so it serves any contrast and any atlas that has a left and a right cortex.
"""

from functools import lru_cache

import numpy as np

from hierseg.atlas.divided import LEFT, RIGHT, cortex_sides
from hierseg.atlas.model import AtlasModel, Vicinity
from hierseg.core.cortical_regions import REGIONS, region_named
from hierseg.core.grid import Samples
from hierseg.core.labels import LabelTable
from hierseg.core.run import advance
from hierseg.core.sparse import Candidates, SparseMaps
from hierseg.fit.model import Fit
from hierseg.methods.cortex.settings import NAMING
from hierseg.methods.tree.em import smoothed
from hierseg.registration.deform import Evidence, deform
from hierseg.registration.search import AFFINE, BinnedImage, about, climb
from hierseg.registration.warp import Warp

OUTSIDE, WHITE, DEEP = 0, 1, 4  # With LEFT and RIGHT cortex, these are the five tissues.
_LIKELIHOOD = np.array(
    [[1, 0.1, 0.1, 0.1], [0.05, 1, 0.05, 0.05], [0.05, 0.05, 1, 0.05], [0.05, 0.05, 0.05, 1], [1, 1, 0.1, 0.1]],
    np.float32,
)
"""How likely the fit is to find each of those five tissues (rows) where the atlas has each of the first four (columns)."""


SLOTS = 3  # How many regions a voxel can list.


def _tissues(table: LabelTable) -> np.ndarray:
    def tissue(key: str) -> int:
        if key in ("white", "lesion"):
            return WHITE
        if key in ("", "csf") or "cerebellar" in key:
            return OUTSIDE
        return DEEP

    sides = cortex_sides(table)
    return np.where(sides, sides, [tissue(x.key) for x in table]).astype(np.uint8)


def laid_on(regions: AtlasModel, fit: Fit, labels: np.ndarray) -> Warp:
    """The map from the working grid to the atlas of regions. `labels` are the fit's at `fit.voxels`."""
    return matched(regions, fit.voxels, _tissues(fit.atlas.table)[labels], fit.warp.matrix[:3, :3])


def matched(regions: AtlasModel, voxels: Samples, tissues: np.ndarray, pose: np.ndarray) -> Warp:
    """`tissues` are those of the voxels, and `pose` (3, 3) roughly turns the head to the atlas."""
    maps = [regions.priors.regrouped(_tissues(regions.table), 4)]
    for factor in (2, 4):
        maps.append(maps[-1].coarsened(factor * regions.priors.spacing_mm, 4))
    image, near = voxels.paint(tissues), voxels.paint(np.ones(len(tissues), bool))
    extent_mm = (np.array(voxels.shape) - 1) * voxels.spacing_mm
    warp = Warp.affine(_placed(maps[1], voxels, image, pose), extent_mm, NAMING.levels[0].knot_mm)
    for number, level in enumerate(NAMING.levels):
        samples = Samples.within(near, voxels.spacing_mm, level.sample_mm)
        evidence = Evidence(samples, samples.read(image).astype(np.int32), _LIKELIHOOD)
        warp = warp.regridded(level.knot_mm, extent_mm)
        warp = deform(warp, maps[level.priors], evidence, level.stiffness, level.iterations)
        advance((number + 1) / (len(NAMING.levels) + 1))
    return warp


def in_the_volume(regions: AtlasModel, warp: Warp, fit: Fit, labels: np.ndarray, rows: np.ndarray) -> Candidates:
    """The probabilities of REGIONS at some rows of `fit.voxels`, where no surface says them."""
    found, tissues = sampled(regions, warp(fit.voxels.points_mm[rows])), _tissues(fit.atlas.table)[labels[rows]]
    for side in (LEFT, RIGHT):
        of_side = np.flatnonzero(tissues == side)
        if len(of_side):
            voxels = fit.voxels.boxed(rows[of_side])
            found.weights[of_side] = smoothed(
                found.subset(of_side), voxels, NAMING.smoothing, steps=NAMING.smoothing_steps
            ).weights
    return found.regrouped(np.arange(len(REGIONS)), SLOTS)


def _placed(maps: SparseMaps, voxels: Samples, image: np.ndarray, pose: np.ndarray) -> np.ndarray:
    """The affine map to the atlas of regions. It starts at the pose, with the two cortices' centres together."""
    is_cortex = np.isin(np.arange(4), (LEFT, RIGHT))
    landmarks = Vicinity.around(maps, is_cortex, 0.3).landmarks(maps, np.arange(4), 6, 8000)
    shown = voxels.subset(voxels.read(image) // 2 == 1).points_mm[::50]
    centre = landmarks.points_mm[is_cortex[landmarks.classes]].mean(axis=0)
    start = about(np.linalg.inv(pose), centre, shown.mean(axis=0))
    binned = BinnedImage(np.where(image == DEEP, np.uint8(WHITE), image), voxels.spacing_mm)
    return np.linalg.inv(climb(landmarks, binned, start[None], AFFINE, (4, 2, 1))[0][0])


@lru_cache(3)
def _blurred(regions: AtlasModel) -> SparseMaps:
    return regions.priors.coarsened(4 * regions.priors.spacing_mm, 8)


def sampled(regions: AtlasModel, points: np.ndarray) -> Candidates:
    """The regions' prior, with left and right pooled. A little of a blurred copy is added, to fill gaps and soften certainty."""
    kinds = np.array(
        [REGIONS.index(region) if (region := region_named(x.name)) else len(REGIONS) for x in regions.table]
    )
    blurred = _blurred(regions)
    sharp, wide = (maps.sample(points, 6) for maps in (regions.priors, blurred))
    labels = np.hstack([sharp.labels, wide.labels])
    weights = (
        np.hstack([sharp.weights, np.float32(NAMING.blurred_share) * wide.weights]) * (kinds < len(REGIONS))[labels]
    )
    if len(lost := np.flatnonzero(np.einsum("ns->n", weights) == 0)):
        cortex = np.argwhere(kinds[blurred.labels[..., 0]] < len(REGIONS))
        from scipy import spatial  # slow to import, and needed only here

        nearest = cortex[spatial.KDTree(cortex * blurred.spacing_mm).query(points[lost])[1]]
        labels[lost, 0], weights[lost, 0] = blurred.labels[(*nearest.T, 0)], 1
    return Candidates(labels, weights).regrouped(kinds % len(REGIONS), 4)
