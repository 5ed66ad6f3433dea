"""Classifying the tissues of a region of a fitted scan."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import ndimage

from hierseg.core.errors import InputError, suggest
from hierseg.core.grid import Samples
from hierseg.core.labels import LabelTable
from hierseg.core.result import Plot, Segmentation
from hierseg.core.run import stage, warn
from hierseg.core.sparse import Candidates
from hierseg.core.volume import bounding_box
from hierseg.fit.judgement_settings import JUDGEMENT
from hierseg.fit.model import Fit
from hierseg.fit.quality import Quality
from hierseg.fit.scans import Scans
from hierseg.methods.outcome import Posterior, corrected_scan, segmentation, weights_record
from hierseg.methods.shares import unmixed_totals
from hierseg.methods.tissue.classify import TissueModel, bayes, kernel_mixture, neyman_pearson
from hierseg.methods.tissue.guide import (
    CSF,
    GREY,
    TISSUES,
    WHITE,
    WORDS,
    plain_posterior,
    tissue_means,
    tissue_of_labels,
)
from hierseg.methods.tissue.settings import LEE


@dataclass(frozen=True)
class TissueChoices:
    method: str = "akm"
    components: Sequence[int] | None = None  # for CSF, grey and white
    owners: Sequence[int] | None = None  # of each component from dark to bright: 0 CSF, 1 grey, 2 white
    structure: np.ndarray | None = None  # a mask of the atlas's labels
    grow_mm: float = 0.0
    prior_influence: float = 0.0  # 0 is the paper's classifier, which is the same everywhere


def named_labels(table: LabelTable, name: str) -> np.ndarray:
    """The labels that a name means: one label's own name, or a name without its side."""
    plain = " ".join(name.lower().replace("-", " ").replace("_", " ").split())
    mask = table.mask(
        lambda x: x.reported and plain in (x.plain_name, f"{x.side} {x.plain_name}", x.name.lower(), str(x.id))
    )
    if not mask.any():
        known = [text for x in table if x.reported for text in (x.name, x.plain_name)]
        raise InputError("structure", f'the atlas has no "{name}"', suggest(name, known, 'See "hierseg atlas info"'))
    return mask


def classify_tissues(fit: Fit, quality: Quality, chosen: TissueChoices, mask: np.ndarray | None) -> Segmentation:
    """`mask` is on the fit's grid. Without it or a structure, the region is the skull's cavity."""
    scans, source = fit.scans, fit.scans.first.source
    with stage("Classifying tissues"):
        labels = plain_posterior(fit).labels[:, 0]
        guide = fit.voxels.paint(tissue_of_labels(fit.atlas.table).astype(np.uint8)[labels])
        whole = mask is None and chosen.structure is None
        if mask is None:
            if chosen.structure is None:
                mask = guide > 0
            else:
                mask = fit.voxels.paint(chosen.structure[labels])
        voxels = Samples.within(grown(mask, chosen.grow_mm, scans.grid.spacing_mm), scans.grid.spacing_mm)
        values = fit.appearance.corrected(scans.with_noise()[..., None], voxels)[:, 0]
        shown = ~np.isnan(values)
        model = _model(fit, chosen, values[shown], np.maximum(voxels.read(guide)[shown], CSF) - 1, source)
        classes, probabilities = (
            np.full(len(values), CSF, np.uint16),
            np.tile(np.array([1, 0, 0], np.float32), (len(values), 1)),
        )
        classes[shown], probabilities[shown] = model.classify(values[shown]) + 1, model.probabilities(values[shown])
        if chosen.prior_influence:
            probabilities[shown] = _placed(
                probabilities[shown], _tissue_prior(fit, voxels)[shown], chosen.prior_influence
            )
            classes = probabilities.argmax(axis=1).astype(np.uint16) + 1
    to_scan = np.polynomial.Polynomial([scans.offsets[0], scans.gains[0] * fit.appearance.bias.typical(scans.values)])
    result = tissue_segmentation(
        scans, voxels, values, classes, probabilities, whole and quality.shown < JUDGEMENT.whole_shown, model, to_scan
    )
    result.maps["corrected"] = partial(corrected_scan, scans, fit.appearance.bias)
    cavity = None
    if whole and quality.whole_cavity and not chosen.grow_mm:
        cavity = len(voxels) * scans.grid.voxel_mm3
    details = result.details | weights_record(fit.atlas.table, fit.weights)
    return replace(result, intracranial_mm3=cavity, quality=quality.figures(), details=details)


def tissue_segmentation(
    scans: Scans,
    voxels: Samples,
    values: np.ndarray,
    classes: np.ndarray,
    probabilities: np.ndarray,
    cut: bool,
    model: TissueModel,
    to_scan: np.polynomial.Polynomial,
) -> Segmentation:
    """From each voxel's value, its tissue number and its three probabilities. `to_scan` leads to the scan's own intensities."""
    totals = unmixed_totals(TISSUES, voxels, classes, values, np.ones(len(voxels), bool))
    posterior = Posterior(
        totals, lambda: Candidates(np.tile(np.array([1, 2, 3], np.uint16), (len(classes), 1)), probabilities)
    )
    result = segmentation(scans, TISSUES, voxels, classes, posterior, np.full(4, cut))
    return replace(result, plot=_plot(model, to_scan), details=_details(model, to_scan))


def _tissue_prior(fit: Fit, voxels: Samples) -> np.ndarray:
    """(voxels, 3), where all that is not grey or white matter counts as CSF."""
    prior, tissue = fit.prior, tissue_of_labels(fit.atlas.table)
    grey, white = (voxels.read(fit.voxels.paint(prior.expected(tissue == number))) for number in (GREY, WHITE))
    return np.c_[np.maximum(0, 1 - grey - white), grey, white]


def _placed(probabilities: np.ndarray, prior: np.ndarray, influence: float) -> np.ndarray:
    """Eq. 7 with each tissue's share moved towards the atlas's at that voxel. Both arrays are (voxels, 3).

    P(c | y, x) = P(c | y) (1 - influence + influence * prior[x, c] / mean prior[c]), normalised over c
    """
    weighted = (probabilities + LEE.least_probability) * (
        1 - influence + influence * (prior + 1e-4) / (prior.mean(axis=0) + 1e-4)
    )
    return weighted / np.einsum("nt->n", weighted)[:, None]


def grown(mask: np.ndarray, mm: float, spacing_mm: np.ndarray) -> np.ndarray:
    if not mm or not mask.any():
        return mask
    box, wider = bounding_box(mask, np.ceil(mm / spacing_mm)), np.zeros_like(mask)
    wider[box] = ndimage.distance_transform_edt(~mask[box], spacing_mm) <= mm + 1e-6
    return wider


def _model(fit: Fit, chosen: TissueChoices, values: np.ndarray, guide: np.ndarray, source: str) -> TissueModel:
    means = tissue_means(fit)
    order = sorted(means, key=means.__getitem__)
    gaps = np.diff([means[number] for number in order])
    if gaps.max() < LEE.least_contrast:
        raise InputError(
            source, "its tissues do not differ in intensity, so a histogram cannot part them", "Give a T1 or T2 scan"
        )
    if gaps.min() < LEE.least_contrast:
        alike = " and ".join(TISSUES[number].name for number in order[gaps.argmin() :][:2])
        warn(f"{alike} have almost the same intensity in {source}, so the threshold between them means little.")
    return fitted_model(chosen, values, guide, [number - 1 for number in order], source)


def fitted_model(
    chosen: TissueChoices, values: np.ndarray, guide: np.ndarray, ranks: list[int], source: str
) -> TissueModel:
    """`ranks` lists the tissues from dark to bright. They and the guide count from 0 for CSF."""
    if chosen.method == "akm":
        return kernel_mixture(values, guide, 3, source, ranks, chosen.components, chosen.owners)
    if chosen.method == "bayes":
        classifier = bayes
    else:
        classifier = neyman_pearson
    return classifier(values, guide, 3, source, ranks)


def _threshold_names(model: TissueModel) -> list[str]:
    return [f"{WORDS[a + 1]}/{WORDS[b + 1]}" for a, b in zip(model.order, model.order[1:], strict=False)]


def _details(model: TissueModel, to_scan: np.polynomial.Polynomial) -> dict[str, object]:
    mixture = model.components
    columns = model.owner, model.shares, mixture.weight, mixture.mean, mixture.deviation
    return {
        "thresholds": dict(zip(_threshold_names(model), to_scan(model.thresholds).tolist(), strict=True)),
        "components": [
            {
                "tissue": WORDS.get(owner + 1, "mixed"),
                "weight": weight,
                "mean": float(to_scan(mean)),
                "deviation": to_scan.coef[1] * deviation,
                "shares": dict(zip(WORDS.values(), shares, strict=True)),
            }
            for owner, shares, weight, mean, deviation in zip(*(column.tolist() for column in columns), strict=True)
        ],
    }


def _plot(model: TissueModel, to_scan: np.polynomial.Polynomial) -> Plot:
    histogram = model.histogram
    parts = model.components.parts(histogram.centres) * histogram.total * histogram.width
    curves = [("Voxels", (120, 130, 145), histogram.counts), ("Mixture", (20, 25, 35), parts.sum(axis=1))]
    for number, (owner, part) in enumerate(zip(model.owner.tolist(), parts.T, strict=True), 1):
        colour = {0: (40, 130, 220), 1: (205, 62, 78), 2: (200, 160, 20)}.get(owner, (60, 160, 90))
        curves.append((f"{WORDS.get(owner + 1, 'mixed')} {number}", colour, part))
    marks = dict(zip(_threshold_names(model), to_scan(model.thresholds).tolist(), strict=True))
    return Plot("Histogram, components and thresholds", to_scan(histogram.centres), curves, marks)
