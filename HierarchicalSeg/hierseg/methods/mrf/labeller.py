"""The labeller's steps in order."""

import numpy as np

from hierseg.core.run import stage
from hierseg.core.sparse import Candidates
from hierseg.fit.correction import corrected
from hierseg.fit.likelihood import likelihood
from hierseg.fit.model import Classified, Fit
from hierseg.methods.mrf.cleanup import relabel_borders, remove_islands
from hierseg.methods.mrf.field import Field

# The power to which the neighbour probabilities are raised. It is under 1 because six neighbours are far from
# independent. Chosen on the tuning scans.
STRENGTH = 0.45
# The same after fusion, which has already seen each voxel's surroundings. Chosen on the OASIS training scans.
STRENGTH_WITH_FUSION = 0.15
# The classifier has seen each voxel's surroundings too. Where it speaks, it counts this many times against the neighbours.
CLASSIFIER_POWER = 4


def label_voxels(fit: Fit, neighbours: str) -> tuple[np.ndarray, Candidates]:
    """The label of each of `fit.voxels`, and their posterior."""
    if fit.regions:  # They were laid on a labelling of the whole cortex, which stands.
        return fit.regions.labelled()
    atlas = fit.atlas
    with stage("Labelling"):
        sites = atlas.sites.nearest(fit.atlas_points)
        chance = likelihood(fit, sites)
        correction = atlas.correction if fit.fused else None
        unary = corrected(fit, chance, correction) if correction else fit.prior.times(chance)
        strength = STRENGTH_WITH_FUSION if fit.fused else STRENGTH
        field = Field.of(atlas, fit.voxels, sites, fit.warp.matrix, neighbours, strength)
        labels, posterior = (
            _solved_with_classifier(field, unary, fit.classified) if fit.classified else field.solve(unary)
        )
        if fit.classified:  # It has already placed its borders.
            chance[fit.classified.rows] = 1
        if not correction:  # which has already weighed the intensities at the borders
            relabel_borders(labels, fit.voxels, fit.prior, chance)
        remove_islands(labels, fit.voxels, unary, atlas.compact & atlas.table.brain)
    return labels[fit.voxels.padded], posterior


def _solved_with_classifier(field: Field, unary: Candidates, classified: Classified) -> tuple[np.ndarray, Candidates]:
    """The neighbours settle the classifier's close calls. The posterior there stays the classifier's, which is calibrated."""
    shares = unary.weights[classified.rows]
    shares /= np.einsum("ns->n", shares)[:, None]
    unary.weights[classified.rows] = shares**CLASSIFIER_POWER
    labels, posterior = field.solve(unary)
    posterior.weights[classified.rows] = shares
    return labels, posterior
