"""Real brains in several pictures (training/pictures.py), in the tissue classifier's box."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hierseg.core.sparse import grid_points
from hierseg.core.volume import moved, translation
from hierseg.fit.learnt.deep_box import box_values
from hierseg.fit.learnt.picture import tissue_levels
from hierseg.fit.learnt.tissue_box import (
    INNER,
    TISSUES,
    BrainBox,
    FineShares,
    of_hindbrain,
    part_prior,
    tissue_of_label,
)
from hierseg.fit.learnt.tissue_network import TissueNetwork, median_levels
from hierseg.fit.model import Fit
from hierseg.methods.mrf.labeller import label_voxels
from training.fitting import save_arrays
from training.pictures import carried, fitted_pictures


@dataclass(frozen=True, eq=False)
class Pictured:
    values: np.ndarray  # (pictures, X, Y, Z)
    priors: np.ndarray  # (pictures, cells along X, Y and Z, parts) in 255ths
    levels: np.ndarray  # (pictures, 3)
    known: np.ndarray  # a mask that leaves out the inner structures
    shares: np.ndarray  # (X, Y, Z, tissues) in 255ths, as computed for the sharp picture; 0 where nothing is taught

    def labelled_by(self, network: TissueNetwork) -> "Pictured":
        found = network.shares(self.values[0].astype(np.float32), self.levels[0, 0], self.priors[0] / np.float32(255))
        box = BrainBox(tuple(slice(0, n - 2) for n in self.known.shape), np.ones(3))
        taught = np.round(255 * FineShares(box, *found).painted()).astype(np.uint8)
        return replace(self, shares=taught * self.known[..., None])


def save_pictures(path: Path, target: Path) -> None:
    """The hindbrain gets the labels of the Gaussian model, since rendering does not show its folia well enough."""
    fits = fitted_pictures(path)
    first, box = fits[0], BrainBox.of(fits[0])
    values, priors, levels = [], [], []
    for fit in fits:
        to_scan = carried(translation(box.corner_mm), first, fit)
        values.append(box_values(fit, 0, to_scan, tuple(2 * n for n in box.cells)))
        in_atlas = fit.warp(moved(to_scan, grid_points(box.cells, 2) + np.float32(0.5)))
        priors.append(part_prior(fit, in_atlas).reshape(*box.cells, -1))
        levels.append(median_levels(values[-1], tissue_levels(fit, 0)[0], priors[-1]))

    labels, posterior = label_voxels(Fit.of(first), "anisotropic")
    tissue_of = tissue_of_label(first.atlas.table)
    tissues, inner = (
        box.taken(first.voxels.paint(x)[box.part]) for x in (tissue_of[labels], posterior.expected(tissue_of == INNER))
    )
    behind = of_hindbrain(priors[0]).repeat(2, 0).repeat(2, 1).repeat(2, 2)
    arrays = {
        "values": np.array(values, np.float16),
        "priors": np.round(255 * np.array(priors)).astype(np.uint8),
        "levels": np.array(levels),
        "known": inner < 0.2,
        "shares": np.uint8(255) * ((tissues[..., None] == np.arange(len(TISSUES))) & behind[..., None]),
    }
    save_arrays(target, arrays)
