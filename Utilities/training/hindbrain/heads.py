"""A real head's hindbrain, with the shares that were computed for it."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hierseg.core.volume import interpolated, scaling
from hierseg.fit.learnt import hindbrain, tissues
from hierseg.fit.learnt.deep_box import Box
from hierseg.fit.learnt.hindbrain_network import ELSE, PARTS, HindbrainNetwork, is_classified
from hierseg.fit.learnt.picture import tissue_levels
from hierseg.fit.learnt.tissue_box import part_of_label
from hierseg.fit.learnt.tissue_network import TissueNetwork
from hierseg.fit.likelihood import gaussian_likelihood
from hierseg.fit.model import Fit
from hierseg.io.images.volumes import read_scan
from hierseg.io.models.shipped import weights_of
from training.fitting import fitted, save_arrays

WIDE = Box((32, 34, 19), (104, 80, 72))  # the classifier's box, with room to turn and deform it
_SHARPER = 1.5  # the power of the shares


@dataclass(frozen=True, eq=False)
class Head:
    values: np.ndarray  # (X, Y, Z)
    levels: np.ndarray  # of CSF, grey and white matter
    prior: np.ndarray  # (X / 2, Y / 2, Z / 2, PARTS)
    shares: np.ndarray  # (X, Y, Z, classes)

    def labelled_by(self, network: HindbrainNetwork) -> "Head":
        """With the mean of the network's shares for the head and for its mirror image, where it gives any."""
        found = np.zeros_like(self.shares)
        for step in (1, -1):
            maps = network.shares(self.values[::step], self.prior[::step])
            found += np.stack([maps.dense(row) for row in np.eye(ELSE + 1)], axis=3)[::step] / 2
        voxels = is_classified(self.prior).repeat(2, 0).repeat(2, 1).repeat(2, 2)
        return replace(self, shares=np.where(voxels[..., None], found, self.shares))

    def sharpened(self) -> "Head":
        """Without the faint fringe that each teacher leaves around its borders, and with the same volumes."""
        mixed, every = self.shares.max(axis=3) < 0.999, self.shares.copy()
        every[mixed] = hindbrain.with_totals(every[mixed] ** np.float32(_SHARPER), every[mixed].sum(axis=0))
        return replace(self, shares=every)


def save_head(path: Path, target: Path) -> None:
    """Its shares are those of the tissue classifier."""
    fit = Fit.of(fitted(read_scan(path)))
    likelihood = gaussian_likelihood(fit)
    tissues.classify(fit, tissues.seen(fit.estimate, TissueNetwork(weights_of("tissue")), 0), 0, likelihood)
    joint = fit.prior.times(likelihood).summed(np.minimum(part_of_label(fit.atlas.table, PARTS), ELSE), ELSE + 1)
    joint /= joint.sum(axis=1, keepdims=True) + 1e-30
    to_scan, values, prior = hindbrain.shown(fit.estimate, 0, WIDE)
    to_indices = scaling(1 / fit.scans.grid.spacing_mm) @ to_scan
    sought = [interpolated(fit.voxels.paint(own), to_indices, WIDE.shape, outside=0) for own in joint.T[:ELSE]]
    shares = np.stack([*sought, np.maximum(0, 1 - sum(sought))], axis=3)
    save_arrays(target, vars(Head(values, tissue_levels(fit.estimate, 0), prior, shares)))
