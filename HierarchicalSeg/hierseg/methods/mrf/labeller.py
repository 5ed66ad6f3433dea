"""The labeller's steps in order."""

from dataclasses import dataclass

import numpy as np

from hierseg.atlas.fit import Fit
from hierseg.atlas.likelihood import likelihood
from hierseg.core.run import stage
from hierseg.core.sparse import Candidates
from hierseg.methods.mrf.cleanup import relabel_borders, remove_islands
from hierseg.methods.mrf.field import Field, NeighbourModel


@dataclass(frozen=True)
class MrfSettings:
    neighbours: NeighbourModel = "anisotropic"
    strength: float = 0.45  # the power to which the neighbour probabilities are raised


def label_voxels(fit: Fit, settings: MrfSettings) -> tuple[np.ndarray, Candidates]:
    """The label of each of `fit.voxels`, and their posterior."""
    atlas = fit.atlas
    with stage("Labelling"):
        nodes = atlas.nodes.nearest(fit.atlas_points)
        chance = likelihood(fit, nodes)
        unary = fit.prior.times(chance)
        field = Field.of(atlas, fit.voxels, nodes, fit.warp.matrix, settings.neighbours, settings.strength)
        labels, posterior = field.solve(unary)
        relabel_borders(labels, fit.voxels, fit.prior, chance)
        remove_islands(labels, fit.voxels, unary, atlas.compact & atlas.table.brain)
    return labels[fit.voxels.padded], posterior
