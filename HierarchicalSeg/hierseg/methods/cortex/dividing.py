"""An atlas and its fit with the regions in place of the cortex."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hierseg.atlas.model import AtlasModel, Sites
from hierseg.core.cortical_regions import REGIONS, SIDES
from hierseg.core.errors import InputError
from hierseg.core.grid import Samples
from hierseg.core.labels import Label, LabelTable
from hierseg.core.run import stage
from hierseg.core.sparse import Candidates
from hierseg.fit.model import Fit
from hierseg.fit.quality import Quality
from hierseg.methods.cortex.naming import LEFT, RIGHT, cortex_sides, region_probabilities


@dataclass(frozen=True, eq=False)
class Divided:
    """An atlas's label table with the cortical regions in place of the cortex, and the indices that link the two tables."""

    table: LabelTable
    source: np.ndarray  # (new labels) the old label that each is, or is a part of
    target: np.ndarray  # (old labels) the new label; for cortex, its side's first region
    is_cortex: np.ndarray  # (old labels)

    @classmethod
    def of(cls, atlas: AtlasModel) -> "Divided":
        old, sides = atlas.table, cortex_sides(atlas.table)
        if not {LEFT, RIGHT} <= set(sides):
            remedy = 'Name them "Left cortex" and "Right cortex" in its label table, or do without cortical regions'
            raise InputError(atlas.source, "it has no left and right cortex to divide", remedy)
        rows: list[tuple[Label, int]] = []
        target, first = np.zeros(len(old), int), {}
        for index, label in enumerate(old):
            if sides[index] and sides[index] not in first:
                first[sides[index]] = len(rows)
                base, prefix = SIDES[label.side]
                number = label.structure.numbers[label.side == "right"] if label.structure else 0
                rows += [(Label(base + x.number, prefix + x.key, "GM", number, x.color), index) for x in REGIONS]
            elif not sides[index]:
                rows.append((label, index))
            target[index] = first.get(sides[index], len(rows) - 1)
        if len({label.id for label, _ in rows}) < len(rows):
            raise InputError(atlas.source, "it uses numbers from 1002 to 2035 itself", "Do without cortical regions")
        return cls(LabelTable(label for label, _ in rows), np.array([index for _, index in rows]), target, sides > 0)

    def labels(self, old: np.ndarray, region: np.ndarray) -> np.ndarray:
        return (self.target[old] + self.is_cortex[old] * region).astype(np.uint16)

    def candidates(self, old: Candidates, regions: Candidates) -> Candidates:
        """With each voxel's cortex shared among its likeliest regions. The second and third go to two further slots."""
        share = old.weights * self.is_cortex[old.labels]
        main, total = Candidates(old.labels, share).best()[:, None], np.einsum("ns->n", share)[:, None]
        labels = np.hstack([self.labels(old.labels, regions.labels[:, :1]), self.labels(main, regions.labels[:, 1:])])
        weights = np.hstack([old.weights - share * (1 - regions.weights[:, :1]), total * regions.weights[:, 1:]])
        return Candidates(labels, weights)

    def atlas(self, old: AtlasModel, regions: AtlasModel) -> AtlasModel:
        source, target = self.source, self.target.astype(np.uint16)
        typical = dict(zip((label.id for label in regions.table), regions.typical_mm3, strict=True))
        new = self.is_cortex[source]
        listed = old.sites.labels != Sites.NO_LABEL
        return replace(
            old,
            table=self.table,
            priors=replace(old.priors, labels=target[old.priors.labels]),
            sites=replace(old.sites, labels=np.where(listed, target[old.sites.labels * listed], old.sites.labels)),
            neighbours=replace(
                old.neighbours, anywhere=np.ascontiguousarray(old.neighbours.anywhere[:, source][:, :, source])
            ),
            intensities=old.intensities and replace(old.intensities, label_mean=old.intensities.label_mean[source]),
            focus=old.focus[source],
            compact=old.compact[source] & ~new,
            typical_mm3=np.where(new, [typical.get(label.id, 0) for label in self.table], old.typical_mm3[source]),
        )


@dataclass(frozen=True, eq=False)
class DividedFit(Fit):
    """A fit whose cortex is divided into regions. Its prior can be read at `voxels` only, and not at other points."""

    whole: Fit = field(kw_only=True)
    divided: Divided = field(kw_only=True)
    regions: Candidates = field(kw_only=True)  # over REGIONS
    undivided: tuple[np.ndarray, Candidates] = field(kw_only=True)  # the labels and posterior of `whole`

    def labelled(self) -> tuple[np.ndarray, Candidates]:
        """Those labels and that posterior, with the regions."""
        labels, posterior = self.undivided
        return self.divided.labels(labels, self.regions.labels[:, 0]), self.divided.candidates(posterior, self.regions)

    @cached_property
    def voxels(self) -> Samples:
        return self.whole.voxels

    @cached_property
    def atlas_points(self) -> np.ndarray:
        return self.whole.atlas_points

    @cached_property
    def corrected(self) -> np.ndarray:
        return self.whole.corrected

    @cached_property
    def to_atlas_scale(self) -> tuple[np.ndarray, np.ndarray] | None:
        return self.whole.to_atlas_scale

    def prior_at(self, atlas_points: np.ndarray) -> Candidates:
        return self.divided.candidates(self.whole.prior_at(atlas_points), self.regions)

    @cached_property
    def prior(self) -> Candidates:
        return self.divided.candidates(self.whole.prior, self.regions)


def divided_fit(
    regions: AtlasModel, fit: Fit, quality: Quality, labels: np.ndarray, posterior: Candidates
) -> tuple[DividedFit, Quality]:
    """`labels` are a first labelling of `fit.voxels`, whose folds the regions are laid on."""
    divided = Divided.of(fit.atlas)
    if np.count_nonzero(divided.is_cortex[labels]) < 1000:
        raise InputError(
            fit.scans.first.source, "it shows too little cortex to divide", "Give a scan of the whole brain"
        )
    with stage("Naming the cortex"):
        wanted = divided.is_cortex[labels] | (fit.prior.expected(divided.is_cortex) > 0)
        found = region_probabilities(regions, fit, labels, wanted)
    new = DividedFit(
        divided.atlas(fit.atlas, regions), fit.scans, fit.warp, fit.appearance, fit.samples, fit.fused, fit.lesions,
        whole=fit, divided=divided, regions=found, undivided=(labels, posterior),
    )  # fmt: skip
    at_edge = ((fit.voxels.indices == 0) | (fit.voxels.indices == np.array(fit.voxels.shape) - 1)).any(axis=1)
    named = divided.labels(labels, found.labels[:, 0])
    edge, present = (np.bincount(some, minlength=len(divided.table)) > 0 for some in (named[at_edge], named))
    reached = edge | ~present | ~divided.is_cortex[divided.source]
    return new, replace(quality, cut=quality.cut[divided.source] & reached)
