"""A run's judgement of its own fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hierseg.core.grid import Samples
from hierseg.fit.abnormality import Abnormality
from hierseg.fit.checks import Inspection
from hierseg.fit.confidence import confidence, is_unplaced_scrap
from hierseg.fit.deformation import class_prior
from hierseg.fit.estimate import Estimate
from hierseg.fit.gaps import Gaps
from hierseg.fit.judgement_settings import JUDGEMENT
from hierseg.kernels.threads import meanwhile, together


@dataclass(frozen=True, eq=False)
class Quality:
    confidence: float  # the probability that the labels are good
    checks: dict[str, float]  # what that rests on
    agreement_nats: float  # how much better the fitted priors predict the brain's intensities than their mean does
    misfit_ml: float  # how much brain tissue lies where that agreement, taken locally, is well below zero
    shown: float  # the share of the atlas's brain that lies within the scan
    masked: float  # the share of brain tissue that fell on masked or padded voxels
    size: float  # the brain's volume, relative to the atlas's
    stretch: float  # its longest axis over its shortest, relative to the atlas's
    turn_degrees: float  # between the head and the axes that its header gives
    voting_scans: int  # how many of the atlas's templates gave the prior
    contrast: str  # of the channels, joined by " + "; empty if it is not known
    skull_shown: bool
    cut: np.ndarray  # (labels) which the scan lacks a part of
    wounds: Samples  # the brain's voxels where a piece was cut off, as by defacing
    abnormality: Abnormality | None = None

    @classmethod
    def of(cls, estimate: Estimate) -> "Quality":
        atlas, coming = estimate.atlas, meanwhile(lambda: Inspection.of(estimate))
        prior = class_prior(atlas, estimate.warp, estimate.samples, 0)
        blank = np.isnan(estimate.samples.read(estimate.scans.values)[:, 0])
        solid, in_focus = prior.expected(atlas.classes.solid), prior.expected(atlas.classes_in_focus)
        bone_or_skin = (in_focus < 0.1) & (prior.labels[:, 0] > 0)
        skull_shown = bool(
            atlas.whole_head and bone_or_skin.any() and blank[bone_or_skin].mean() < JUDGEMENT.most_empty_skull
        )
        gaps, seen = Gaps.of(estimate, skull_shown), coming()
        several_tissues = len({"GM", "WM", "CSF"} & set(atlas.classes.tissues)) > 1  # else the contrast lies around it
        inner = np.ones(len(seen.samples), bool)
        if several_tissues:
            inner = in_focus[~blank] > 0.89

        agreement, abnormality = 0.0, None
        if inner.sum() > 100:
            nats = seen.agreement(inner)
            agreement = float(nats.mean())
            abnormality = Abnormality.of(
                estimate.scans, seen.samples.subset(inner), nats * (solid[~blank][inner] > 0.5)
            )

        measures = {
            "structure_agreement_nats": seen.structure_agreement_nats,
            "drift_mm": seen.drift_mm,
            "left_out_ml": seen.left_out_ml,
            "odd_sizes": lambda: seen.odd_sizes(gaps.cut),
            "odd_cortex": seen.odd_cortex,
            "ambiguity_nats": seen.ambiguity_nats,
            "overlap": seen.overlap,
            "sharpness": seen.sharpness,
            "abruptness": seen.abruptness,
            "ghosting": seen.ghosting,
        }
        if not several_tissues:
            measures["structure_agreement_nats"] = lambda: np.nan
        checks = dict(zip(measures, together(*measures.values()), strict=True))
        left, scales, right = np.linalg.svd(seen.affine[:3, :3] @ np.linalg.inv(estimate.scans.to_world[:3, :3]))
        size, stretch = float(1 / scales.prod()), float(scales[0] / scales[2])
        good = 0.0
        if agreement > JUDGEMENT.hopeless_nats:
            good = confidence(checks, size, stretch)
        if abnormality:
            misfit_ml = abnormality.core_ml
        else:
            misfit_ml = 0.0
        return cls(
            confidence=good,
            checks=checks,
            agreement_nats=agreement,
            misfit_ml=misfit_ml,
            shown=gaps.shown,
            masked=float(solid[blank].sum() / max(solid.sum(), 1)),
            size=size,
            stretch=stretch,
            turn_degrees=float(np.degrees(np.arccos(np.clip((np.trace(left @ right) - 1) / 2, -1, 1)))),
            voting_scans=0,
            contrast=" + ".join(estimate.contrasts),
            skull_shown=skull_shown,
            cut=gaps.cut,
            wounds=gaps.wounds,
            abnormality=abnormality,
        )

    @property
    def doubtful(self) -> bool:
        return self.confidence < JUDGEMENT.doubtful

    @property
    def hopeless(self) -> bool:
        """Whether the scan shows nothing of a brain's inner structure, as a phantom or a CT scan does, or too little of it."""
        if is_unplaced_scrap(self.checks, self.shown):
            return True
        featureless = self.checks["structure_agreement_nats"] < JUDGEMENT.hopeless_structure_nats
        return featureless or not self.agreement_nats > JUDGEMENT.hopeless_nats

    @property
    def whole_cavity(self) -> bool:
        return self.skull_shown and self.shown > JUDGEMENT.whole_shown and not len(self.wounds)

    def figures(self) -> dict[str, Any]:
        values = {name: value for name, value in vars(self).items() if type(value) in (float, int)} | self.checks
        figures = {name: round(value, 4) for name, value in values.items() if np.isfinite(value)}
        if self.contrast:
            figures["contrast"] = self.contrast
        return figures
