"""The steps from a person's scans to each visit's labels and the tables of change."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import ndimage

from hierseg.core.result import Segmentation
from hierseg.core.run import stage
from hierseg.core.sparse import Candidates
from hierseg.core.volume import Told, Volume
from hierseg.fit.deformation import LEVELS, deformed
from hierseg.fit.driver import Judged, Mend
from hierseg.fit.estimate import Estimate
from hierseg.fit.model import Fit
from hierseg.fit.quality import Quality
from hierseg.fit.scans import Scans
from hierseg.methods.finishing import finished
from hierseg.methods.lesions import finding
from hierseg.methods.mrf.labeller import label_voxels
from hierseg.methods.outcome import fitted_segmentation
from hierseg.methods.visits import carrying, change, template
from hierseg.methods.visits.differences import warn_of_differences
from hierseg.methods.visits.sharpness import equally_sharp
from hierseg.registration.warp import Warp


@dataclass(frozen=True, eq=False)
class Together:
    results: list[Segmentation]  # of each visit, on its own grid
    tables: dict[str, list[dict[str, Any]]]
    aligned: list[Segmentation]  # the mean head's labels over each visit, rigidly aligned


def fitted_together(
    each: Sequence[Scans], fit_of: Callable[[Scans, Mend], tuple[Fit, Quality]]
) -> tuple[Fit, Quality, list[template.Visit]]:
    """The fit of the visits' mean head, and the map from it to each of them. `fit_of` fits an atlas, and applies the mend."""
    with stage("Aligning the visits"):
        poses = template.poses(each)
        head = template.mean_head(each, poses)
    visits: list[template.Visit] = []

    def sharpened(mean: Estimate, quality: Quality) -> Judged:
        with stage("Matching the visits"):
            scans, samples = mean.scans, mean.samples
            brain = samples.subset(mean.prior_at(mean.warp(samples.points_mm)).expected(mean.atlas.table.brain) > 0.9)
            brain = brain.subset(~brain.read(ndimage.maximum_filter(np.isnan(scans.values[..., 0]), 7)))
            rigid = [template.Visit.posed(x, pose, scans) for x, pose in zip(each, poses, strict=True)]
            alike, blur_mm = equally_sharp(rigid, brain)
            visits[:] = template.registered(scans, scans.near(mean.warp, mean.atlas.vicinity, 4), alike)
            warn_of_differences(scans, brain, visits, blur_mm)
            return replace(mean, scans=template.seen_by(scans, mean.voxels, visits)), quality

    fit, quality = fit_of(head, sharpened)
    return fit, quality, [carrying.around_the_brain(visit, fit) for visit in visits]


def labelled_together(
    fit: Fit,
    quality: Quality,
    visits: Sequence[template.Visit],
    years: list[float] | None,
    gives_surfaces: bool,
    finder: finding.Finder | None,
) -> Together:
    labels, posterior = label_voxels(fit, "anisotropic")
    whole = fitted_segmentation(fit, quality, labels, posterior)
    maps, results, masks = carrying.as_maps(fit, labels, posterior), [], []
    for visit in visits:
        with stage("Carrying the labels to the visits"):
            if finder and fit.lesions is not None:
                lesions, own = _own_lesions(fit, visit, posterior, finder)
                masks.append(lesions)
                maps = carrying.as_maps(fit, own.best(), own)
            result = carrying.carried(whole, fit, quality.cut, maps, visit)
            results.append(finished(result, fit, gives_surfaces, visit.to_world))
    tables = {"change.csv": change.change_rows(results, years)}
    if further := change.further_rows(results, years):
        tables["further_change.csv"] = further
    if masks:
        order = np.argsort(years).tolist() if years else list(range(len(visits)))
        tables["lesion_change.csv"] = [
            row
            for a, b in pairwise(order)
            for row in change.lesion_rows(fit, masks[a], masks[b], b + 1, visits[b].to_world)
        ]
    aligned = [replace(whole, backdrop=replace(whole.backdrop, data=visit.rigid(fit.scans))) for visit in visits]
    return Together(results, tables, aligned)


def _own_lesions(
    fit: Fit, visit: template.Visit, posterior: Candidates, finder: finding.Finder
) -> tuple[np.ndarray, Candidates]:
    """One visit's lesions at the mean head's voxels, and the mean head's posterior with those in place of its own.

    They are found in the visit's own scans, under its own bias field, with the atlas starting where the mean head has it.
    """
    back = visit.to_mean_head()
    like = Warp.affine(fit.warp.matrix @ back.matrix, visit.scans.extent_mm, LEVELS[-1].knot_mm)
    start = Warp.through(lambda points: fit.warp(back(points)), like.matrix, like)
    told = tuple(Told(name.split()[0], stated=True) for name in fit.estimate.contrasts)
    own = deformed(fit.estimate.atlas, replace(visit.scans, told=told), start, LEVELS[-1:])
    own = finding.refitted(own, Quality.of(own), finder)[0]
    chance = Volume(own.voxels.paint(finder.probability(own)), own.scans.grid.affine)
    chance = chance.resampled(visit.scans.grid.shape, visit.scans.grid.affine, order=0)
    found = finder.above(fit.estimate, visit.at(fit.voxels, chance.data))
    return found, finding.placed(fit, posterior, found)
