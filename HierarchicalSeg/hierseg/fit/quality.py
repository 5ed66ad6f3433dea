"""A run's judgement of its own fit."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from hierseg.core.errors import InputError
from hierseg.core.grid import Samples
from hierseg.core.run import warn
from hierseg.core.sparse import Candidates
from hierseg.fit.model import Fit

DOUBTFUL_NATS = 0.09
HOPELESS_NATS = 0.02
MISFIT_NATS, MISFIT_BLUR_MM, MOST_MISFIT_ML = -0.3, 4.5, 5


@dataclass(frozen=True, eq=False)
class Quality:
    agreement_nats: float  # how much better the fitted priors predict the brain's intensities than their mean does
    misfit_ml: float  # how much brain tissue lies where that agreement, taken locally, is well below zero
    shown: float  # the share of the atlas's brain that lies within the scan
    masked: float  # the share of brain tissue that fell on masked or padded voxels
    size: float  # the brain's volume, relative to the atlas's
    turn_degrees: float  # between the head and the axes that its header gives
    voting_scans: int  # how many of the atlas's templates gave the prior
    skull_shown: bool
    cut: np.ndarray  # (labels) which reach beyond the scan

    @classmethod
    def of(cls, fit: Fit) -> "Quality":
        atlas, mixture, samples = fit.atlas, fit.appearance.mixture, fit.samples
        values = fit.appearance.corrected(fit.scans.values, samples)
        prior = atlas.class_priors[0].sample(fit.warp(samples.points_mm), 4)
        blank = np.isnan(values[:, 0])
        in_focus = np.bincount(atlas.classes.of_label, atlas.focus) > 0
        solid, outside = prior.expected(atlas.classes.solid), prior.expected(~in_focus) > 0.9
        several_tissues = len({"GM", "WM", "CSF"} & set(atlas.classes.tissues)) > 1  # else the contrast lies around it
        inner = (prior.expected(in_focus) > 0.9 * several_tissues - 0.01) & ~blank
        bone_or_skin = outside & (prior.labels[:, 0] > 0)

        agreement = misfit = 0.0
        if inner.sum() > 100:
            table, prior = mixture.table(values[inner]), prior.subset(inner)
            here = np.einsum("ns,ns->n", np.take_along_axis(table, prior.labels, axis=1), prior.weights)
            nats = np.log(here / np.einsum("nc,c->n", table, prior.totals(mixture.classes) / len(table)))
            agreement, misfit = float(nats.mean()), _misfit_ml(samples.subset(inner), nats * (solid[inner] > 0.5))

        beyond, total = _beyond_the_scan(fit)
        to_atlas = fit.warp.matrix[:3, :3] @ np.linalg.inv(fit.scans.grid.affine[:3, :3] / fit.scans.grid.spacing_mm)
        left, _, right = np.linalg.svd(to_atlas)
        return cls(
            agreement_nats=agreement,
            misfit_ml=misfit,
            shown=float(1 - beyond.sum() / total.sum()),
            masked=float(solid[blank].sum() / max(solid.sum(), 1)),
            size=float(1 / np.linalg.det(to_atlas)),
            turn_degrees=float(np.degrees(np.arccos(np.clip((np.trace(left @ right) - 1) / 2, -1, 1)))),
            voting_scans=fit.voting_scans,
            skull_shown=bool(atlas.whole_head and bone_or_skin.any() and blank[bone_or_skin].mean() < 0.4),
            cut=beyond > 0.02 * total,
        )

    @property
    def whole_cavity(self) -> bool:
        return self.skull_shown and self.shown > 0.98

    def figures(self) -> dict[str, float]:
        return {name: round(value, 4) for name, value in vars(self).items() if type(value) in (float, int)}


def _misfit_ml(samples: Samples, nats: np.ndarray) -> float:
    planes, flat = samples.lattice
    lattice = np.zeros([used.sum() for used in planes], np.float32)
    lattice.flat[flat] = np.clip(nats, -3, 3)
    step_mm = samples.spacing_mm * [np.diff(np.flatnonzero(used)).min(initial=1000) for used in planes]
    local = ndimage.gaussian_filter(lattice, MISFIT_BLUR_MM / step_mm, mode="constant")
    return float(np.sum(local.flat[flat] < MISFIT_NATS) * samples.each_mm3 / 1000)


def _beyond_the_scan(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """For each label, how much of its prior lies outside the scan, and how much there is."""
    atlas = fit.atlas
    labels, shares = (array[::2, ::2, ::2] for array in (atlas.priors.labels, atlas.priors.shares))
    inside = atlas.table.brain[labels[..., 0]]
    found = fit.warp.inverse((np.argwhere(inside) * 2 * atlas.priors.spacing_mm).astype(np.float32))
    slack = 1 + fit.scans.grid.spacing_mm / 2
    outside = ((found < -slack) | (found > fit.scans.extent_mm + slack)).any(axis=1)
    rows = Candidates(labels[inside], shares[inside] * atlas.table.brain[labels[inside]].astype(np.float32))
    return rows.subset(outside).totals(len(atlas.table)), rows.totals(len(atlas.table))


def _speak(quality: Quality, source: str) -> None:
    if not quality.agreement_nats > HOPELESS_NATS:
        raise InputError(source, "the atlas does not fit: no brain was found in it", "Give an anatomical MRI of a head")
    if quality.agreement_nats < DOUBTFUL_NATS:
        warn(
            f"The atlas fits {source} badly (agreement {quality.agreement_nats:.2f}, where {DOUBTFUL_NATS} or more is "
            "usual). It may be no head MRI, or show too little contrast. Do not use the labels without checking them."
        )
    elif quality.misfit_ml > MOST_MISFIT_ML:
        warn(
            f"About {quality.misfit_ml:.0f} ml of the brain in {source} look unlike the tissue that the atlas expects "
            "there, as a lesion or an artefact would. They got ordinary labels: check those."
        )
    if quality.turn_degrees > 65:
        warn(
            f"The head lies {quality.turn_degrees:.0f} degrees from where the header of {source} puts it. The header's "
            "axes are probably wrong, and then it cannot tell left from right."
        )
    if not 0.5 < quality.size < 1.7:
        warn(
            f"The brain came out {quality.size:.2f} times the atlas's size. Check the voxel size of {source}, and the labels."
        )
    if quality.masked > 0.03:
        warn(f"{quality.masked:.0%} of the brain fell where {source} is masked or empty. Volumes there are too small.")
    if quality.shown < 0.9:
        warn(
            f"{source} shows only {quality.shown:.0%} of the brain. Structures that it cuts are marked among the volumes."
        )
