"""An atlas as it lies on one head, with the prior that the methods start from.

The prior begins as the atlas's own, and passes through those of these steps that a run asks for, in this order.

- "fusion" replaces it by the vote of the atlas's training scans (`fusion.py`).
- "lesions" makes it certain of each lesion that was found (`methods/lesions`).
- "classifiers" adds the labels that the learnt classifiers propose, and their likelihood (`learnt`).
- "regions" divides the cortex (`methods/cortex`).
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from hierseg.atlas.divided import Divided
from hierseg.atlas.model import AtlasModel
from hierseg.core.grid import Samples
from hierseg.core.sparse import Candidates
from hierseg.core.surface import Hemisphere
from hierseg.fit.appearance import Appearance
from hierseg.fit.estimate import Estimate
from hierseg.fit.learnt.tissue_box import FineShares
from hierseg.fit.scans import Scans
from hierseg.registration.warp import Warp

Step = Literal["fusion", "lesions", "classifiers", "regions"]


@dataclass(frozen=True, eq=False)
class Classified:
    """What the learnt classifiers found."""

    likelihood: np.ndarray  # (voxels, slots) of the prior's labels. Where they are silent, it is that of the Gaussians.
    decided: np.ndarray  # a mask of the voxels whose shares they give
    odds: np.ndarray  # (labels) that round those shares to labels without changing the volumes (`learnt/rounding.py`)
    tissues: FineShares | None  # only for a T1 scan
    hindbrain: bool  # whether that classifier took part


@dataclass(frozen=True, eq=False)
class Regions:
    """How a fit's cortex was divided."""

    whole: "Fit"  # before that step
    labels: np.ndarray  # the labelling of `whole`, whose folds the regions were laid on
    posterior: Candidates  # and its posterior
    divided: Divided
    probabilities: Candidates  # of each voxel over the cortical regions
    surfaces: tuple[Hemisphere, ...]  # in the working grid's millimetres; empty if the scan allows none

    def labelled(self) -> tuple[np.ndarray, Candidates]:
        """Those labels and that posterior, with the regions."""
        labels = self.divided.labels(self.labels, self.probabilities.labels[:, 0])
        return labels, self.divided.candidates(self.posterior, self.probabilities)


@dataclass(frozen=True, eq=False)
class Fit:
    """What every method starts from. Its arrays have a row for each of `voxels`."""

    estimate: Estimate
    atlas: AtlasModel  # the estimate's, or that atlas with regions in place of its cortex
    prior: Candidates
    steps: tuple[Step, ...] = ()  # that the prior has passed through
    lesions: np.ndarray | None = None  # the probability of a white-matter lesion, if they were looked for
    classified: Classified | None = None
    regions: Regions | None = None

    @classmethod
    def of(cls, estimate: Estimate) -> "Fit":
        return cls(estimate, estimate.atlas, estimate.prior_at(estimate.atlas_points))

    def after(self, step: Step, prior: Candidates) -> "Fit":
        return replace(self, prior=prior, steps=(*self.steps, step))

    @property
    def fused(self) -> bool:
        return "fusion" in self.steps

    @property
    def unclassified(self) -> np.ndarray:
        """A mask of the voxels that are judged by their own intensity, and not by a learnt classifier."""
        if self.classified:
            return ~self.classified.decided
        return np.ones(len(self.voxels), bool)

    @property
    def undivided(self) -> "Fit":
        if self.regions:
            return self.regions.whole
        return self

    def atlas_prior(self) -> Candidates:
        """The atlas's own prior, over this fit's labels."""
        prior = self.estimate.prior_at(self.atlas_points)
        if self.regions:
            return self.regions.divided.candidates(prior, self.regions.probabilities)
        return prior

    @property
    def weights(self) -> np.ndarray:
        """(labels) The atlas's weights as they apply to this scan."""
        if self.estimate.takes_weights:
            return self.atlas.table.weights
        return np.ones(len(self.atlas.table))

    @property
    def scans(self) -> Scans:
        return self.estimate.scans

    @property
    def warp(self) -> Warp:
        return self.estimate.warp

    @property
    def appearance(self) -> Appearance:
        return self.estimate.appearance

    @property
    def samples(self) -> Samples:
        return self.estimate.samples

    @property
    def voxels(self) -> Samples:
        return self.estimate.voxels

    @property
    def atlas_points(self) -> np.ndarray:
        return self.estimate.atlas_points

    @property
    def corrected(self) -> np.ndarray:
        return self.estimate.corrected
