"""The step that divides a fit's cortex into regions."""

from dataclasses import replace
from functools import partial

import numpy as np

from hierseg.atlas.divided import Divided
from hierseg.atlas.model import AtlasModel
from hierseg.core.cortical_regions import REGIONS, SIDES
from hierseg.core.errors import InputError
from hierseg.core.masks import with_faces
from hierseg.core.run import stage, warn
from hierseg.core.sparse import Candidates
from hierseg.core.surface import Hemisphere
from hierseg.fit.model import Fit, Regions
from hierseg.fit.quality import Quality
from hierseg.kernels.threads import together
from hierseg.methods.cortex import along_surface, naming
from hierseg.methods.cortex.along_surface import Network
from hierseg.methods.cortex.settings import NAMING
from hierseg.methods.surfaces.anatomy import Anatomy
from hierseg.methods.surfaces.drawing import hemispheres


def with_regions(
    regions: AtlasModel, network: Network, fit: Fit, quality: Quality, labels: np.ndarray, posterior: Candidates
) -> tuple[Fit, Quality]:
    """`labels` are a first labelling of `fit.voxels`, whose folds the regions are laid on."""
    divided = Divided.of(fit.atlas)
    if np.count_nonzero(divided.is_cortex[labels]) < 1000:
        raise InputError(
            fit.scans.first.source, "it shows too little cortex to divide", "Give a scan of the whole brain"
        )
    with stage("Drawing the surfaces"):
        surfaces = _surfaces(fit, posterior, divided)
    with stage("Naming the cortex"):
        wanted = divided.is_cortex[labels] | (fit.prior.expected(divided.is_cortex) > 0)
        found, surfaces = _named(regions, network, fit, labels, wanted, surfaces)
    classified = fit.classified
    if classified:
        likelihood = divided.likelihood(fit.prior, classified.likelihood, found)
        classified = replace(classified, likelihood=likelihood, odds=classified.odds[divided.source])
    new = replace(
        fit.after("regions", divided.candidates(fit.prior, found)),
        atlas=divided.atlas(fit.atlas, regions),
        classified=classified,
        regions=Regions(fit, labels, posterior, divided, found, tuple(surfaces)),
    )
    return new, replace(quality, cut=_cut(fit, quality, divided, divided.labels(labels, found.labels[:, 0])))


def _cut(fit: Fit, quality: Quality, divided: Divided, named: np.ndarray) -> np.ndarray:
    """Which labels lack a part. A region does if it is gone, or if it reaches a wound, an excluded region or the scan's edge."""
    scans = fit.scans
    lacking = quality.wounds.paint(np.ones(len(quality.wounds), bool))
    if scans.excluded is not None:
        lacking |= with_faces(scans.excluded)
    for axis in range(3):
        np.moveaxis(lacking, axis, 0)[[0, -1]] = True
    counts, at_gap = (np.bincount(x, minlength=len(divided.table)) for x in (named, named[fit.voxels.read(lacking)]))
    reached = (at_gap * scans.grid.voxel_mm3 ** (2 / 3) > NAMING.most_cut_mm2) | (counts == 0)
    return np.where(divided.is_cortex[divided.source], reached, quality.cut[divided.source])


def _surfaces(fit: Fit, posterior: Candidates, divided: Divided) -> list[Hemisphere]:
    """If there can be none, the user is told why, and the run goes on."""
    scan, contrasts = fit.scans.first, fit.estimate.contrasts
    mm, lost = scan.spacing_mm.max(), "so there are no surfaces, and cortex.csv gives only volumes"
    if mm > NAMING.coarsest_mm:
        warn(
            f"The voxels of {scan.source}, of {mm:.1f} mm, are too coarse for cortical thickness, {lost}. Give a finer scan."
        )
        return []
    if contrasts and "T1" not in contrasts:
        warn(
            f"{scan.source} is a {contrasts[0]} scan, which does not show the cortex's borders well, {lost}. Give a T1 scan."
        )
        return []
    try:
        found = hemispheres(Anatomy.of(fit, posterior, divided.is_cortex))
    except (ArithmeticError, LookupError, MemoryError, ValueError) as error:
        warn(f"Drawing the cortex of {scan.source} failed ({type(error).__name__}: {error}), {lost}. Check the labels.")
        return []
    if len(found) < 2:
        warn(
            f"{scan.source} shows too little white matter on one side or both, which has no surfaces. Give a whole brain."
        )
    if found and mm > NAMING.fine_mm:
        warn(
            f"Voxels of {mm:.1f} mm make the cortical thickness of {scan.source} less exact. Compare it only with scans like it."
        )
    return found


def _named(
    regions: AtlasModel, network: Network, fit: Fit, labels: np.ndarray, wanted: np.ndarray, surfaces: list[Hemisphere]
) -> tuple[Candidates, list[Hemisphere]]:
    """The probabilities of REGIONS at `fit.voxels`, which mean something only where they are `wanted`; and the named surfaces."""
    warp = naming.laid_on(regions, fit, labels)
    found = Candidates(
        np.zeros((len(labels), naming.SLOTS), np.uint16), np.zeros((len(labels), naming.SLOTS), np.float32)
    )
    found.weights[:, 0] = 1
    each = together(*(partial(along_surface.named, network, own, regions, warp) for own in surfaces))
    if surfaces:
        white, pial = np.vstack([x.white for x in surfaces]), np.vstack([x.pial for x in surfaces])
        vertex = along_surface.nearest_vertices(fit.voxels, wanted, white, pial)
        rows, wanted = np.flatnonzero(vertex >= 0), wanted & (vertex < 0)
        both = Candidates(np.vstack([x.labels for x in each]), np.vstack([x.weights for x in each])).subset(
            vertex[rows]
        )
        found.labels[rows], found.weights[rows] = both.labels, both.weights
    if len(rows := np.flatnonzero(wanted)):
        rest = naming.in_the_volume(regions, warp, fit, labels, rows)
        found.labels[rows], found.weights[rows] = rest.labels, rest.weights
    numbers = np.array([region.number for region in REGIONS], np.int32)
    return found, [
        replace(own, regions=SIDES[own.side][0] + numbers[probabilities.labels[:, 0]])
        for own, probabilities in zip(surfaces, each, strict=True)
    ]
