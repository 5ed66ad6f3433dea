"""What can be added to a fit before a method labels it: lesions, the learnt classifiers, cortical regions, and a region to leave out."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hierseg.atlas.divided import Divided
from hierseg.atlas.model import AtlasModel
from hierseg.core.errors import InputError
from hierseg.core.labels import LabelTable
from hierseg.core.result import Segmentation
from hierseg.core.volume import Volume
from hierseg.fit.driver import Judged, Mend
from hierseg.fit.estimate import Estimate
from hierseg.fit.learnt.step import with_classifiers
from hierseg.fit.model import Fit
from hierseg.fit.quality import Quality
from hierseg.fit.scans import Scans
from hierseg.io.images.mask_files import read_mask
from hierseg.io.images.volumes import Source
from hierseg.io.models.shipped import classifiers, lesion_frequency, lesion_network, naming_network, regions_atlas
from hierseg.io.models.shipped_atlas import shipped_atlas
from hierseg.methods.cortex.dividing import with_regions
from hierseg.methods.exclusion import EXCLUDED, brain_under_mask
from hierseg.methods.finishing import finished
from hierseg.methods.lesions import finding
from hierseg.methods.mrf.labeller import label_voxels
from hierseg.methods.tree.resolve import names_regions
from hierseg.methods.tree.spec import Tree
from hierseg.pipeline.atlases import fitted
from hierseg.pipeline.options import INTENSITY_MODEL, LESION_THRESHOLD, NEIGHBOURS

ADDED = ("cortex", "lesions", "lesion_threshold", "exclude", "intensity_model", "surfaces")
"""The keywords of `Additions.of`."""
_THICKEST_FOR_REGIONS_MM = 4.0  # Thicker slices do not resolve a gyrus.
_MOST_EXCLUDED_ML = 800  # A larger mask is probably one of the brain, given by mistake.


@dataclass(frozen=True)
class Additions:
    cortex: bool = False
    lesions: bool = False
    lesion_threshold: float = LESION_THRESHOLD.default
    mask: Volume | None = None  # on its own grid
    lesion_node: tuple[float, float] = (1, 1)  # the prior influence and the weight that a tree gives the lesions
    intensity_model: str | None = INTENSITY_MODEL.default  # None for a method that offers no choice, and uses Gaussians
    surfaces: bool = False

    @classmethod
    def of(
        cls,
        cortex: bool = False,
        lesions: bool = False,
        lesion_threshold: float = LESION_THRESHOLD.default,
        exclude: Source | None = None,
        intensity_model: str = INTENSITY_MODEL.default,
        surfaces: bool = False,
    ) -> "Additions":
        LESION_THRESHOLD.check(lesion_threshold)
        mask = None
        if exclude is not None:
            mask = _excluded(exclude)
        return cls(
            bool(cortex or surfaces),
            bool(lesions),
            float(lesion_threshold),
            mask,
            intensity_model=intensity_model,
            surfaces=bool(surfaces),
        )

    def for_tree(self, tree: Tree | None, atlas: AtlasModel) -> "Additions":
        """A tree that names cortical regions gets them from the shipped atlas without being asked."""
        named = tree and atlas.source == "shipped" and names_regions(tree, Divided.of(atlas).table)
        return replace(self, cortex=self.cortex or bool(named))

    def with_lesion_node(self, tree: Tree) -> "Additions":
        """With the settings of the tree's node that holds the two lesion labels and no other."""
        if not self.lesions:
            return self
        for node in tree.root.walk():
            if {label for leaf in node.leaves() for label in leaf.labels} == {25, 57}:
                given = (node.role.prior_influence, node.settings.prior_influence)
                return replace(self, lesion_node=(next((x for x in given if x is not None), 1), node.role.weight))
        return replace(self, lesion_node=(1, 1))

    def table(self, atlas: AtlasModel) -> LabelTable:
        if self.cortex:
            return Divided.of(atlas).table
        return atlas.table

    def settings(self) -> dict[str, Any]:
        """Only what is on, so that other runs stay comparable with those of earlier releases."""
        settings: dict[str, Any] = {}
        if self.intensity_model not in (None, INTENSITY_MODEL.default):
            settings["intensity_model"] = self.intensity_model
        if self.cortex:
            settings["cortex"] = True
        if self.lesions:
            settings |= {"lesions": True, "lesion_threshold": self.lesion_threshold}
        if self.mask:
            settings["exclude"] = self.mask.source
        return settings

    @property
    def finder(self) -> finding.Finder | None:
        if not self.lesions:
            return None
        return finding.Finder(lesion_network(), lesion_frequency(), self.lesion_threshold, *self.lesion_node)

    def masked(self, scans: Scans) -> Scans:
        if not self.mask:
            return scans
        placed = scans.placed(self.mask)
        return replace(scans.excluding(placed), drawn=placed)

    def fit(
        self, atlas: AtlasModel, scans: Scans, neighbours: str = NEIGHBOURS.default, first: Mend | None = None
    ) -> tuple[Fit, Quality]:
        """`first` is applied to the plain fit, before anything is added."""

        def mended(estimate: Estimate, quality: Quality) -> Judged:
            if first:
                estimate, quality = first(estimate, quality)
            if self.finder and finding.flair_channel(estimate) is not None:
                return finding.refitted(estimate, quality, self.finder)
            return estimate, quality

        self.check(atlas, scans.first)
        fit, quality = fitted(atlas, self.masked(scans), mended)
        if self.mask:
            _check_cover(fit, self.mask)
        return self.added(fit, quality, neighbours)

    def added(self, fit: Fit, quality: Quality, neighbours: str = NEIGHBOURS.default) -> tuple[Fit, Quality]:
        if self.finder:
            fit = finding.with_lesions(fit, self.finder)
        fit = self._classified(fit)
        if self.cortex:
            return with_regions(regions_atlas(), naming_network(), fit, quality, *label_voxels(fit, neighbours))
        return fit, quality

    def _classified(self, fit: Fit) -> Fit:
        if self.intensity_model != "learnt" or fit.atlas.source != "shipped":
            return fit
        usual_weights = fit.atlas.table.weights
        if (usual_weights == 1).all():  # They were switched off.
            usual_weights = shipped_atlas().table.weights
        return with_classifiers(fit, classifiers(), usual_weights)

    def finished(self, result: Segmentation, fit: Fit | None) -> Segmentation:
        if fit and self.lesions and fit.lesions is None:  # There was no FLAIR scan. The labels are still to be saved.
            result.maps["lesion_probability"] = partial(
                fit.scans.painted, fit.voxels, np.zeros(len(fit.voxels), np.float32)
            )
        if fit:
            return finished(result, fit, self.surfaces)
        return result

    def check_atlas(self, atlas: AtlasModel) -> None:
        source = atlas.source
        if self.lesions and source != "shipped":
            raise InputError(
                source, "lesions can be found only with the shipped atlas", "Leave out the atlas or the lesions"
            )
        if self.mask and EXCLUDED.id in atlas.table.names:
            raise InputError(source, "it uses 99, the number of an excluded region", "Give that label another number")
        self.table(atlas)

    def check(self, atlas: AtlasModel, scan: Volume) -> None:
        self.check_atlas(atlas)
        if self.cortex and (mm := scan.spacing_mm.max()) > _THICKEST_FOR_REGIONS_MM:
            cause = f"its slices of {mm:.1f} mm are too thick for cortical regions"
            raise InputError(scan.source, cause, "Give a finer scan first, or do without the regions")


def _excluded(source: Source) -> Volume:
    mask = read_mask(source)
    if (ml := mask.data.sum() * mask.voxel_mm3 / 1000) > _MOST_EXCLUDED_ML:
        raise _too_large(mask, ml)
    return mask


def _check_cover(fit: Fit, mask: Volume) -> None:
    ml = brain_under_mask(fit) / 1000
    if ml < 0.001:
        raise InputError(mask.source, "the mask misses the brain", "Give a mask drawn on this scan")
    if ml > fit.prior.expected(fit.atlas.table.brain).sum() * fit.scans.grid.voxel_mm3 / 1000:
        raise _too_large(mask, ml)


def _too_large(mask: Volume, ml: float) -> InputError:
    return InputError(
        mask.source,
        f"the mask covers {ml:,.0f} ml, which is most of a brain",
        "Give a mask of only what is to be left out",
    )
