"""Labelling each visit again where it lies on the mean head.

A smooth map finds most of a change, but it cannot follow a border as closely as a classifier does. So each visit is seen
through its map, and labelled with the mean head's prior. What the map left out then shows as a difference in the labels.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from hierseg.core.masks import grown
from hierseg.core.sparse import Candidates
from hierseg.core.surface import Hemisphere
from hierseg.fit.model import Fit, Regions
from hierseg.intensity.settings import INTENSITY
from hierseg.methods.mrf.labeller import label_voxels
from hierseg.methods.visits.settings import VISITS
from hierseg.methods.visits.template import Visit, filled, gain, not_in_all


def comparable(fit: Fit, visits: Sequence[Visit]) -> np.ndarray:
    """A mask of `fit.voxels`, away from all that only some visits show. Stripping empties even narrow sulci."""
    shown = np.array([visit.rigid(fit.scans) > INTENSITY.faintest_fluid for visit in visits])
    narrow_gaps = grown(np.asarray(shown.any(axis=0) & ~shown.all(axis=0)))
    return ~fit.voxels.read(not_in_all(fit.scans, visits) | narrow_gaps)


def showing_visit(fit: Fit, visit: Visit, compared: np.ndarray, classified: Callable[[Fit], Fit]) -> Fit:
    """The mean head's fit with one visit's picture, within the mask `compared` of `fit.voxels`.

    `classified` runs the learnt classifiers, if the run uses them.
    """
    whole = fit.undivided
    values = whole.scans.values.copy()
    images = [visit.image, *(filled(visit.scans.values[..., n]) for n in range(1, values.shape[3]))]
    for channel, image in enumerate(images):
        seen = _as_bright(fit, visit.at(fit.voxels, image), compared, channel)
        values.reshape(-1, len(images))[fit.voxels.flat[compared], channel] = seen[compared]
    own = classified(replace(whole, estimate=whole.estimate.showing(values), classified=None))
    if not fit.regions:
        return own
    labels, posterior = label_voxels(own, "anisotropic")
    surfaces = _with_own_thickness(fit, fit.regions, posterior)
    regions = replace(fit.regions, whole=own, labels=labels, posterior=posterior, surfaces=surfaces)
    found = fit.classified
    if found and own.classified:
        found = replace(found, decided=own.classified.decided)
    return replace(fit, estimate=own.estimate, classified=found, regions=regions)


def _as_bright(fit: Fit, values: np.ndarray, compared: np.ndarray, channel: int) -> np.ndarray:
    """A visit's values at `fit.voxels`, with the mean head's bias field and contrast.

    The contrast is compared only away from borders, since a change of the brain alters the values at them.
    """
    mean_head = fit.scans.values[..., channel]
    mean = fit.voxels.read(mean_head)
    shown = compared & ~np.isnan(mean)
    wanted = np.where(shown, mean, 0)
    slope = fit.voxels.read(ndimage.gaussian_gradient_magnitude(np.nan_to_num(mean_head), 1, truncate=2))
    flat = np.flatnonzero(shown & (slope <= np.percentile(slope[shown], VISITS.flattest_percent)))
    evened = values / gain(fit.voxels, values * shown, wanted, VISITS.bias_blur_mm)
    some = flat[:: 1 + len(flat) // 50_000]
    line = _robust_parabola(wanted[some].astype(float), evened[some])
    return np.where(shown, evened - np.polyval(line, wanted) + wanted, np.nan)


def _robust_parabola(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Least squares with Cauchy's weights, so that a lesion or an artefact in one visit does not bend it."""
    weights = np.ones(len(x))
    for _ in range(5):
        line = np.polyfit(x, y, 2, w=weights)
        errors = np.abs(y - np.polyval(line, x))
        weights = 1 / (1 + (errors / (4 * np.median(errors) + 1e-6)) ** 2)
    return line


def _with_own_thickness(fit: Fit, regions: Regions, posterior: Candidates) -> tuple[Hemisphere, ...]:
    """The mean head's surfaces, with the cortex thickened by the ratio of the visit's to the mean head's around each place."""
    if not regions.surfaces:
        return ()
    spacing_mm = fit.scans.grid.spacing_mm
    own, mean = (
        ndimage.gaussian_filter(
            fit.voxels.paint(found.expected(regions.divided.is_cortex)),
            VISITS.thickness_blur_mm / spacing_mm,
            truncate=2.5,
        )
        for found in (posterior, regions.posterior)
    )
    ratio = (own + 1e-3) / (mean + 1e-3)

    def thickened(surface: Hemisphere) -> Hemisphere:
        factor = ndimage.map_coordinates(ratio, ((surface.white + surface.pial) / 2 / spacing_mm).T, order=1, cval=1)
        return replace(surface, pial=surface.white + factor[:, None] * (surface.pial - surface.white))

    return tuple(map(thickened, regions.surfaces))
