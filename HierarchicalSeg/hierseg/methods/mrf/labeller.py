"""The labeller's steps in order."""

import numpy as np

from hierseg.core.run import stage
from hierseg.core.sparse import Candidates
from hierseg.fit.correction import revised_vote
from hierseg.fit.likelihood import likelihood
from hierseg.fit.model import Classified, Fit
from hierseg.kernels.threads import in_pieces
from hierseg.methods.mrf.cleanup import relabel_borders, remove_islands
from hierseg.methods.mrf.field import Field
from hierseg.methods.mrf.settings import MRF


def label_voxels(fit: Fit, neighbours: str) -> tuple[np.ndarray, Candidates]:
    """The label of each of `fit.voxels`, and their posterior."""
    if fit.regions:  # They were laid on a labelling of the whole cortex, which stands.
        return fit.regions.labelled()
    atlas = fit.atlas
    with stage("Labelling"):
        sites = atlas.sites.nearest(fit.atlas_points)
        likelihoods = likelihood(fit, sites)
        correction = None
        if fit.fused:
            correction = atlas.correction
        if correction:
            unary = revised_vote(fit, likelihoods, correction)
        else:
            unary = fit.prior.times(likelihoods)
        if fit.fused:
            strength = MRF.strength_with_fusion
        else:
            strength = MRF.strength
        field = Field.of(atlas, fit.voxels, sites, fit.warp.matrix, neighbours, strength)
        if fit.classified:
            labels, posterior = _solved_with_classifier(field, unary, fit.classified)
        else:
            labels, posterior = field.solve(unary)
        if not correction:  # which has already weighed the intensities at the borders, as the classifiers have
            relabel_borders(labels, fit.voxels, fit.prior, likelihoods, fit.unclassified)
        remove_islands(labels, fit.voxels, unary, atlas.compact & atlas.table.brain)
    return labels[fit.voxels.padded], posterior


def _solved_with_classifier(field: Field, unary: Candidates, classified: Classified) -> tuple[np.ndarray, Candidates]:
    """The neighbours settle the classifiers' close calls. The posterior there stays the classifiers', which is calibrated."""
    shares = np.empty_like(unary.weights)

    def sharpen(p: slice) -> None:
        weights, decided = unary.weights[p], classified.decided[p, None]
        np.divide(weights, np.einsum("ns->n", weights)[:, None] + np.float32(1e-30), out=shares[p])
        np.copyto(weights, (shares[p] * classified.odds[unary.labels[p]]) ** MRF.classifier_power, where=decided)

    in_pieces(sharpen, len(shares), pieces=64)
    labels, posterior = field.solve(unary)
    np.copyto(posterior.weights, shares, where=classified.decided[:, None])
    return labels, posterior
