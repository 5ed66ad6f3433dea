"""Learning where label fusion errs, by letting the other training scans label some of them."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from hierseg.atlas.correction import CHOICES, Correction, Examples
from hierseg.atlas.model import AtlasModel
from hierseg.building.learning import trained
from hierseg.building.settings import BUILDING
from hierseg.building.statistics import Counts
from hierseg.building.subject import Subject
from hierseg.core.run import Spread, advance, collected_warnings, stage
from hierseg.core.volume import Volume, scaling
from hierseg.fit.correction import Surroundings
from hierseg.fit.deformation import deformed
from hierseg.fit.fusion import with_fusion
from hierseg.fit.likelihood import likelihood
from hierseg.fit.scans import Scans
from hierseg.fit.settings import FIT
from hierseg.registration.warp import Warp


@dataclass(frozen=True, eq=False)
class Trial:
    """Some voxels of one training subject at which the others disagreed, with their traced labels."""

    examples: Examples
    traced: np.ndarray  # (N, CHOICES) True for the label that the tracing has

    def share_right(self, scores: np.ndarray) -> float:
        return float(np.take_along_axis(self.traced, scores.argmax(axis=1)[:, None], axis=1).mean())


@dataclass(frozen=True, eq=False)
class Trials:
    by_subject: dict[int, Trial]
    groups: np.ndarray  # each label's intensity class

    @classmethod
    def of(cls, counts: Counts, atlas: AtlasModel, spread: Spread) -> "Trials":
        """`atlas` is that of all subjects. There are no trials if it keeps too few scans."""
        groups, kept = atlas.classes.of_label.astype(np.uint16), list(counts.templates)
        if len(kept) < BUILDING.correcting_subjects:
            return cls({}, groups)
        chosen, found = (
            [kept[n] for n in np.linspace(0, len(kept) - 1, BUILDING.correcting_subjects).round().astype(int)],
            {},
        )
        pieces = (
            (
                replace(atlas, priors=counts.priors_without([n]), templates=counts.templates_without([n])),
                counts.group.subjects[n],
                counts.group.warps[n].matrix,
                groups,
            )
            for n in chosen
        )
        with stage("Labelling the training scans with each other"):
            for done, (number, trial) in enumerate(zip(chosen, spread(_trial, pieces), strict=True), 1):
                if trial:
                    found[number] = trial
                advance(done / BUILDING.correcting_subjects)
        return cls(found, groups)

    def correction(self, without: Collection[int] = ()) -> Correction | None:
        """The network, if it labels more voxels rightly in a subject that it did not learn from."""
        trials = [trial for number, trial in self.by_subject.items() if number not in without]
        if len(trials) < BUILDING.correcting_subjects - 2:
            return None
        check = trials.pop(len(trials) // 2)
        examples = Examples.joined([trial.examples for trial in trials])
        network = trained(self.groups, examples, np.concatenate([trial.traced for trial in trials]).astype(np.float32))
        before, after = check.examples.log_odds, network.probabilities(check.examples)
        if not (check.share_right(after) > check.share_right(before)):
            return None
        return network


def _trial(others: AtlasModel, subject: Subject, to_atlas: np.ndarray, groups: np.ndarray) -> Trial | None:
    """None if the subject's contrast is unlike the others', or if they leave nothing to decide."""
    affine, channels = scaling(subject.spacing_mm), np.moveaxis(subject.values, 3, 0).astype(np.float32)
    with collected_warnings():  # the builder has already checked this subject
        scans = Scans.of([Volume(values, affine, source=subject.source) for values in channels], align=False)
        start = Warp.affine(to_atlas @ scans.to_world, scans.extent_mm, FIT.levels[0].knot_mm)
        fit = with_fusion(deformed(others, scans, start, FIT.levels))
    if not fit.fused:
        return None
    seen = Surroundings.of(fit, likelihood(fit, others.sites.nearest(fit.atlas_points)), groups)
    truth = fit.voxels.read(fit.scans.grid.take_labels(Volume(subject.labels, affine)))[seen.disputed]
    votes = fit.prior.subset(seen.disputed)
    traced = (votes.labels[:, :CHOICES] == truth[:, None]) & (votes.weights[:, :CHOICES] > 0)
    importance = others.table.brain / np.maximum(others.typical_mm3, BUILDING.favoured_mm3)
    draw_weight = importance[votes.labels[:, :2]].sum(axis=1) * traced.any(axis=1)
    if not draw_weight.any():
        return None
    count = min(BUILDING.correcting_voxels, int(np.count_nonzero(draw_weight)))
    drawn = np.sort(np.random.default_rng(0).choice(len(draw_weight), count, p=draw_weight / draw_weight.sum()))
    return Trial(seen.examples(seen.disputed[drawn]), traced[drawn])
