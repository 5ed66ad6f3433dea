"""An atlas as it lies on one head, with what was learnt of that head's intensities."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hierseg.atlas.model import AtlasModel, Vicinity
from hierseg.core.grid import Samples
from hierseg.core.sparse import Candidates
from hierseg.fit.appearance import Appearance
from hierseg.fit.contrast import to_atlas_scale
from hierseg.fit.scans import Scans
from hierseg.fit.weights import clarity, weighted
from hierseg.registration.warp import Warp

SLOTS = 6  # labels that the prior lists for each voxel
_LEAST_PRIOR = 0.004  # A smaller prior is stored as at most one 255th.
# An atlas of few subjects ends abruptly. Interpolation carries a prior above this into the next voxel, where it can still win.
_SPILLING_PRIOR = 0.25


@dataclass(frozen=True, eq=False)
class Fit:
    """What every method starts from."""

    atlas: AtlasModel
    scans: Scans
    warp: Warp
    appearance: Appearance
    samples: Samples  # a thin lattice over the brain and its surroundings
    fused: Candidates | None = None  # at `voxels`: the vote of the atlas's templates
    lesions: np.ndarray | None = None  # at `voxels`: the probability of a white-matter lesion, if they were looked for
    settled: Candidates | None = None  # at `voxels`: the prior with those lesions in it

    def changed(self, **fields: Any) -> "Fit":
        """A copy with other fields, which keeps this fit's voxels, their places in the atlas and their corrected values."""
        new = replace(self, **fields)
        vars(new).update(voxels=self.voxels, atlas_points=self.atlas_points, corrected=self.corrected)
        return new

    def with_prior(self, settled: Candidates, lesions: np.ndarray) -> "Fit":
        return self.changed(settled=settled, lesions=lesions)

    @property
    def voting_scans(self) -> int:
        return len(self.atlas.templates) if self.fused else 0

    @cached_property
    def voxels(self) -> Samples:
        """Every voxel that the atlas could give a reported label."""
        maps = self.atlas.priors
        prior = maps.dense(self.atlas.table.reported | self.atlas.table.brain)
        beside = prior > _SPILLING_PRIOR
        for axis in range(3):
            planes = np.moveaxis(beside, axis, 0)
            planes[1:] |= planes[:-1]
            planes[:-1] |= planes[1:]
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

    def image_on_atlas_scale(self) -> np.ndarray:
        """The first channel without its bias field, for a scan that has the contrast of the atlas's training images."""
        assert self.to_atlas_scale is not None
        (gain, *_), (offset, *_) = self.to_atlas_scale
        return self.scans.values[..., 0] / self.appearance.bias.gain()[..., 0] * gain + offset

    @cached_property
    def weights(self) -> np.ndarray:
        """(labels) The atlas's weights as they apply to this scan: not at all if the atlas knows its contrast."""
        return self.atlas.table.weights ** (clarity(self.appearance) if self.to_atlas_scale is None else 0)

    def prior_at(self, atlas_points: np.ndarray) -> Candidates:
        """The atlas's own prior, with its weights and without fusion."""
        return weighted(self.atlas.priors.sample(atlas_points, SLOTS), self.weights)

    @cached_property
    def prior(self) -> Candidates:
        return self.settled or self.fused or self.prior_at(self.atlas_points)

    @cached_property
    def corrected(self) -> np.ndarray:
        """The bias-corrected values (voxels, channels)."""
        return self.appearance.corrected(self.scans.values, self.voxels)
