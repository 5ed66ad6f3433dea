"""The steps from a person's scans to each visit's labels and the tables of change."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import ndimage

from hierseg.core.result import Segmentation
from hierseg.core.run import stage, warn
from hierseg.core.volume import Told, Volume
from hierseg.fit.confidence import confidence
from hierseg.fit.deformation import deformed
from hierseg.fit.driver import Judged, Mend
from hierseg.fit.estimate import Estimate
from hierseg.fit.model import Fit
from hierseg.fit.quality import Quality
from hierseg.fit.scans import Scans
from hierseg.fit.settings import FIT
from hierseg.fit.verdict import doubt
from hierseg.methods.finishing import finished, with_flair
from hierseg.methods.lesions import finding
from hierseg.methods.mrf.labeller import label_voxels
from hierseg.methods.outcome import fitted_segmentation
from hierseg.methods.visits import carrying, change, template
from hierseg.methods.visits.differences import warn_of_differences
from hierseg.methods.visits.settings import VISITS
from hierseg.methods.visits.sharpness import equally_sharp
from hierseg.registration.warp import Warp


@dataclass(frozen=True, eq=False)
class Together:
    results: list[Segmentation]  # of each visit, on its own grid
    tables: dict[str, list[dict[str, Any]]]
    aligned: list[Segmentation]  # the mean head's labels over each visit, rigidly aligned
    growth: (
        Volume  # on the mean head: the fraction by which the brain grew there, from the earliest visit to the latest
    )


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
            alone, judged = _fitted_alone(fit, visit)
            if finder and fit.lesions is not None:
                alone, judged = finding.refitted(alone, judged, finder)
                masks.append(lesions := _own_lesions(fit, visit, alone, finder))
                own = finding.placed(fit, posterior, lesions)
                maps = carrying.as_maps(fit, own.best(), own)
            result = carrying.carried(whole, fit, quality.cut, maps, visit)
            result = finished(_with_own_checks(result, judged), fit, gives_surfaces, visit.to_world)
            if masks:
                result = with_flair(result, visit.scans, fit)
            results.append(result)
    if years:
        order = np.argsort(years).tolist()
    else:
        order = list(range(len(visits)))
    tables = {"change.csv": change.change_rows(results, years)}
    if further := change.further_rows(results, years):
        tables["further_change.csv"] = further
    if masks:
        tables["lesion_change.csv"] = [
            row
            for a, b in pairwise(order)
            for row in change.lesion_rows(fit, masks[a], masks[b], b + 1, visits[b].to_world)
        ]
    aligned = [replace(whole, backdrop=replace(whole.backdrop, data=visit.rigid(fit.scans))) for visit in visits]
    return Together(results, tables, aligned, _growth(fit, labels, visits[order[0]], visits[order[-1]]))


def _fitted_alone(fit: Fit, visit: template.Visit) -> Judged:
    """The atlas on one visit's own scans, under its own bias field. It starts where the mean head has it."""
    back = visit.to_mean_head()
    like = Warp.affine(fit.warp.matrix @ back.matrix, visit.scans.extent_mm, FIT.levels[-1].knot_mm)
    start = Warp.through(lambda points: fit.warp(back(points)), like.matrix, like)
    told = tuple(Told(name.split()[0], stated=True) for name in fit.estimate.contrasts)
    own = deformed(fit.estimate.atlas, replace(visit.scans, told=told or visit.scans.told), start, FIT.levels[-1:])
    return own, Quality.of(own)


def _with_own_checks(result: Segmentation, judged: Quality) -> Segmentation:
    """Averaging hides one visit's motion or noise, so each is judged by itself.

    Its labels are carried from the mean head, so the checks of how the atlas lies remain the mean head's.
    """
    checks = judged.checks | {name: result.quality.get(name, np.nan) for name in ("drift_mm", "overlap")}
    judged = replace(judged, checks=checks, confidence=confidence(checks, judged.size, judged.stretch))
    if judged.doubtful:
        assert result.scan
        warn(doubt(judged, result.scan.source))
    own = {name: value for name, value in judged.figures().items() if name == "confidence" or name in checks}
    return replace(result, quality=result.quality | own)


def _own_lesions(fit: Fit, visit: template.Visit, alone: Estimate, finder: finding.Finder) -> np.ndarray:
    """One visit's lesions, as a mask of the mean head's voxels."""
    probability = Volume(alone.voxels.paint(finder.probability(alone)), alone.scans.grid.affine)
    probability = probability.resampled(visit.scans.grid.shape, visit.scans.grid.affine, order=0)
    return finder.above(fit.estimate, visit.at(fit.voxels, probability.data))


def _growth(fit: Fit, labels: np.ndarray, first: template.Visit, last: template.Visit) -> Volume:
    """It is averaged over a few millimetres within tissue and within the ventricles apart, since the one grows as the other shrinks."""
    table, grid = fit.atlas.table, fit.scans.grid
    change = carrying.voxel_volumes(fit, last) / np.maximum(carrying.voxel_volumes(fit, first), 1e-6) - 1
    growth = np.zeros(grid.shape, np.float32)
    tissue = table.mask(lambda label: label.reported and label.kind in ("GM", "WM"))
    ventricles = table.mask(
        lambda label: label.kind == "CSF" and bool(label.structure and label.structure.key != "csf")
    )
    for kind in (tissue, ventricles):
        inside = fit.voxels.paint(kind[labels])
        total, weight = (
            ndimage.gaussian_filter(np.float32(values), VISITS.growth_blur_mm / grid.spacing_mm, truncate=2.5)
            for values in (fit.voxels.paint(change) * inside, inside)
        )
        growth[inside] = total[inside] / weight[inside]
    return Volume(growth, grid.affine)
