"""What fitting an atlas to one head estimates: where the atlas lies, and what its classes look like in this scan."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hierseg.atlas.model import AtlasModel, Vicinity
from hierseg.core.grid import Samples
from hierseg.core.masks import grown
from hierseg.core.sparse import Candidates
from hierseg.fit.appearance import Appearance
from hierseg.fit.contrast import contrast_names, to_atlas_scale
from hierseg.fit.scans import Scans
from hierseg.fit.settings import FIT
from hierseg.fit.weights import weighted
from hierseg.registration.warp import Warp

SLOTS = 6  # labels that the prior lists for each voxel
_LEAST_PRIOR = 0.004  # A smaller prior is stored as at most one 255th.


@dataclass(frozen=True, eq=False)
class Estimate:
    atlas: AtlasModel
    scans: Scans
    warp: Warp
    appearance: Appearance
    samples: Samples  # a thin lattice over the brain and its surroundings

    @cached_property
    def voxels(self) -> Samples:
        """Every voxel that the atlas could give a reported label."""
        maps = self.atlas.priors
        prior = maps.dense(self.atlas.table.reported | self.atlas.table.brain)
        beside = grown(prior > FIT.spilling_prior)
        possible = np.where(beside | (prior > _LEAST_PRIOR), 0, np.inf)
        near = self.scans.near(self.warp, Vicinity(possible, maps.spacing_mm), 0)
        if self.scans.drawn and self.scans.excluded is not None:
            near &= ~self.scans.excluded
        return Samples.within(near, self.scans.grid.spacing_mm)

    @cached_property
    def atlas_points(self) -> np.ndarray:
        return self.warp(self.voxels.points_mm)

    @cached_property
    def to_atlas_scale(self) -> tuple[np.ndarray, np.ndarray] | None:
        return to_atlas_scale(self.atlas, self.appearance.mixture)

    @cached_property
    def image_on_atlas_scale(self) -> np.ndarray:
        """The first channel without its bias field, for a scan that has the contrast of the atlas's training images."""
        assert self.to_atlas_scale is not None
        (gain, *_), (offset, *_) = self.to_atlas_scale
        return self.scans.values[..., 0] / self.appearance.bias.gain()[..., 0] * gain + offset

    @cached_property
    def corrected(self) -> np.ndarray:
        """The bias-corrected values (voxels, channels)."""
        return self.appearance.corrected(self.scans.values, self.voxels)

    @cached_property
    def contrasts(self) -> list[str]:
        """Of each channel: "T1", "T2 or PD" or "FLAIR". The list is empty if the atlas lacks a tissue."""
        return contrast_names(self.appearance, self.scans.told)

    @property
    def absent(self) -> np.ndarray:
        """A mask of the labels that the scan was found to lack whole."""
        return np.isin(np.arange(len(self.atlas.table)), self.atlas.absent)

    @property
    def only_side(self) -> str | None:
        """Left or right, if the scan was found to lack the other hemisphere."""
        sides = {
            label.side for label, gone in zip(self.atlas.table, self.absent, strict=True) if label.side and not gone
        }
        if self.atlas.absent and len(sides) == 1:
            return sides.pop()
        return None

    @cached_property
    def takes_weights(self) -> bool:
        """The atlas's weights apply to T1 scans, unless the atlas has learnt that contrast itself."""
        return self.to_atlas_scale is None and "T1" in self.contrasts

    def prior_at(self, atlas_points: np.ndarray) -> Candidates:
        """The atlas's own prior, with its weights."""
        prior = self.atlas.priors.sample(atlas_points, SLOTS)
        if self.takes_weights:
            return weighted(prior, self.atlas.table.weights)
        return prior
