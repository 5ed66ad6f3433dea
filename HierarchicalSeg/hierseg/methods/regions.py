"""Counts of grey matter, white matter and CSF within the regions of a sub-volume atlas (Mega et al. 2005).

The paper's regions each hold all three tissues. Where an atlas's labels are of one tissue, such as parcels of cortex,
a region is its label's share of that tissue's prior, so that it also reaches the white matter and CSF beside it.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hierseg.core.grid import Samples
from hierseg.core.labels import LabelTable
from hierseg.core.result import Segmentation, yes_or_no
from hierseg.core.run import stage
from hierseg.core.sparse import Candidates
from hierseg.core.volume import Volume
from hierseg.fit.model import Fit
from hierseg.fit.quality import Quality
from hierseg.methods.outcome import Posterior, segmentation, weights_record
from hierseg.methods.settings import COUNTING
from hierseg.methods.tissue.guide import CSF, GREY, WHITE, WORDS, plain_posterior, tissue_of_labels

ALIGNMENTS = {"deformable": 0, "affine": 1, "polynomial-2": 2, "polynomial-6": 6}


@dataclass(frozen=True, eq=False)
class TissueMap:
    """A scan's tissues, on a fit's grid."""

    voxels: Samples
    found: np.ndarray  # (voxels) tissue numbers
    prior: Candidates  # over tissue numbers
    intracranial_mm3: float | None

    @classmethod
    def of(cls, fit: Fit, quality: Quality) -> "TissueMap":
        table, posterior = fit.atlas.table, plain_posterior(fit)
        tissue = tissue_of_labels(table)
        if not fit.atlas.whole_head:  # between a brain-only atlas's labels, what the scan shows is sulcal CSF
            tissue[[n for n, label in enumerate(table) if label.id < 0 and not label.supplied]] = CSF
        found = posterior.regrouped(tissue, 1).labels[:, 0]
        cavity = float(posterior.totals(len(table))[table.brain].sum() * fit.scans.grid.voxel_mm3)
        intracranial_mm3 = None
        if quality.whole_cavity:
            intracranial_mm3 = cavity
        return cls(fit.voxels, found, fit.prior.regrouped(tissue, 4), intracranial_mm3)


def region_probabilities(prior: Candidates, table: LabelTable) -> Candidates:
    """Each candidate's probability (voxels, slots) of being the region that a voxel lies in, whatever the voxel's tissue.

        P(region r | x) = prior[x, r] / (the prior of r's tissue at x)

    A label that holds all tissues keeps its own prior.
    """
    kind = _own_tissues(table)[prior.labels]
    weights = prior.weights * table.brain[prior.labels]
    scale = np.ones_like(weights)
    for tissue in WORDS:
        of_tissue = kind == tissue
        total = np.maximum(np.einsum("ns,ns->n", weights, of_tissue), COUNTING.thinnest_prior)
        np.divide(scale, total[:, None], out=scale, where=of_tissue)
    return Candidates(prior.labels, weights * scale)


def _own_tissues(table: LabelTable) -> np.ndarray:
    """For each label its one tissue, or 0."""
    return np.array([{"CSF": CSF, "GM": GREY, "WM": WHITE}.get(label.kind, 0) for label in table], np.uint8)


def count_regions(
    fit: Fit, quality: Quality, tissue_fit: Fit, tissues: TissueMap, alignment: str, threshold: float
) -> Segmentation:
    """Voxels are counted in the subject's own space, so the Jacobian of the alignment is accounted for."""
    table, scans, voxels = fit.atlas.table, tissue_fit.scans, tissues.voxels
    with stage("Counting regions"):
        if tissue_fit is fit and not ALIGNMENTS[alignment]:
            prior = fit.prior
        else:
            shift = ((scans.grid.start - fit.scans.grid.start) * scans.grid.spacing_mm).astype(np.float32)
            if ALIGNMENTS[alignment]:
                warp = fit.warp.as_polynomial(ALIGNMENTS[alignment], fit.samples.points_mm)
            else:
                warp = fit.warp
            prior = fit.estimate.prior_at(warp(voxels.points_mm + shift))
        regions = region_probabilities(prior, table)
        inside = (
            (regions.weights >= np.float32(threshold - 1e-6)) & (regions.weights > 0) & (tissues.found > 0)[:, None]
        )
        row, slot = np.nonzero(inside)
        counts = np.bincount(regions.labels[row, slot].astype(int) * 4 + tissues.found[row], minlength=4 * len(table))
        mm3 = counts.reshape(-1, 4) * scans.grid.voxel_mm3

        kind = _own_tissues(table)[regions.labels]
        fitting = regions.weights * ((kind == tissues.found[:, None]) | ((kind == 0) & (tissues.found > 0)[:, None]))
        fitting /= np.maximum(1, np.einsum("ns->n", fitting))[:, None]
        rest = np.maximum(0, 1 - np.einsum("ns->n", fitting))[:, None]
        posterior = Candidates(np.c_[regions.labels, np.zeros(len(rest), np.uint16)], np.c_[fitting, rest])
        chosen = Candidates(
            np.c_[posterior.labels[:, -1], regions.labels], np.c_[np.full_like(rest, 1e-9), fitting * inside]
        ).best()
    result = segmentation(scans, table, voxels, chosen, Posterior.of(posterior, len(table)), quality.cut)

    def subvolume(label: int, tissue: int) -> Volume:
        return scans.painted(
            voxels, regions.expected(np.arange(len(table)) == label) * tissues.prior.expected(np.arange(4) == tissue)
        )

    for label, tissue in zip(*np.nonzero(mm3 * table.reported[:, None]), strict=True):
        result.maps[f"subvolume-{table[label].id}-{WORDS[tissue]}"] = partial(subvolume, label, tissue)
    result.maps["packed"] = lambda: scans.painted(voxels, packed(regions, tissues.prior, table))
    rows = region_rows(table, mm3, quality.cut, tissues.intracranial_mm3)
    return replace(
        result,
        intracranial_mm3=tissues.intracranial_mm3,
        quality=quality.figures(),
        tables={"regions.csv": rows},
        details=weights_record(table, fit.weights),
    )


def packed(regions: Candidates, tissue_prior: Candidates, table: LabelTable) -> np.ndarray:
    """The paper's single volume: 65536 is cut into a band for each sub-volume, which holds 20 times its probability.

    Sub-volume k = 3 * (the region's row in regions.csv, from 0) + (its tissue number - 1).
    """
    by_tissue = np.stack([tissue_prior.expected(np.arange(4) == tissue) for tissue in WORDS], axis=1)
    kind = _own_tissues(table)[regions.labels].astype(np.int8) - 1
    tissue = np.where(kind < 0, by_tissue.argmax(axis=1)[:, None], kind)
    listed = table.brain & table.reported
    joint = regions.weights * listed[regions.labels] * np.take_along_axis(by_tissue, tissue, axis=1)
    best = np.arange(len(joint)), joint.argmax(axis=1)
    probability, band = joint[best], 3 * (np.cumsum(listed) - 1)[regions.labels[best]] + tissue[best]
    width = 65536 // (3 * int(listed.sum()))
    steps = np.rint(min(20, width - 1) * probability).astype(int)
    return np.where(steps > 0, band * width + steps, 0).astype(np.uint16)


def region_rows(table: LabelTable, mm3: np.ndarray, cut: np.ndarray, cavity: float | None) -> list[dict[str, object]]:
    rows: list[dict[str, object]] = []
    for number in np.flatnonzero(table.brain & table.reported).tolist():
        label, by_tissue = table[number], {WORDS[tissue]: float(mm3[number, tissue]) for tissue in (GREY, WHITE, CSF)}
        rows.append(
            {"id": label.id, "name": label.name, "side": label.side}
            | count_figures(by_tissue, cavity)
            | {"cut": yes_or_no(cut[number])}
        )
    return rows


def count_figures(mm3: dict[str, float], cavity: float | None) -> dict[str, object]:
    """From the volumes of "grey", "white" and "csf": those, their shares of the cavity, and the paper's two ratios."""
    fluid = mm3["csf"]
    figures: dict[str, object] = {f"{word}_mm3": round(value, 1) for word, value in mm3.items()}
    figures |= dict.fromkeys([*(f"{word}_percent_icv" for word in mm3), "grey_ratio", "white_ratio"])
    if cavity:
        figures |= {f"{word}_percent_icv": round(100 * value / cavity, 5) for word, value in mm3.items()}
    if fluid:
        figures |= {f"{word}_ratio": round((mm3[word] + fluid) / fluid, 4) for word in ("grey", "white")}
    return figures
