"""The labeller's steps in order."""

import numpy as np

from hierseg.core.run import stage
from hierseg.core.sparse import Candidates
from hierseg.fit.correction import corrected
from hierseg.fit.likelihood import likelihood
from hierseg.fit.model import Fit
from hierseg.methods.mrf.cleanup import relabel_borders, remove_islands
from hierseg.methods.mrf.field import Field

# The power to which the neighbour probabilities are raised. It is under 1 because six neighbours are far from
# independent. Chosen on the tuning scans.
STRENGTH = 0.45
# The same after fusion, which has already seen each voxel's surroundings. Chosen on the OASIS training scans.
STRENGTH_WITH_FUSION = 0.15


def label_voxels(fit: Fit, neighbours: str) -> tuple[np.ndarray, Candidates]:
    """The label of each of `fit.voxels`, and their posterior."""
    atlas = fit.atlas
    with stage("Labelling"):
        sites = atlas.sites.nearest(fit.atlas_points)
        chance = likelihood(fit, sites)
        correction = atlas.correction if fit.fused else None
        unary = corrected(fit, chance, correction) if correction else fit.prior.times(chance)
        strength = STRENGTH_WITH_FUSION if fit.fused else STRENGTH
        field = Field.of(atlas, fit.voxels, sites, fit.warp.matrix, neighbours, strength)
        labels, posterior = field.solve(unary)
        if not correction:  # which has already weighed the intensities at the borders
            relabel_borders(labels, fit.voxels, fit.prior, chance)
        remove_islands(labels, fit.voxels, unary, atlas.compact & atlas.table.brain)
    return labels[fit.voxels.padded], posterior
