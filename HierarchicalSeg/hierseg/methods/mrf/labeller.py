"""The labeller's steps in order."""

import numpy as np

from hierseg.core.run import stage
from hierseg.core.sparse import Candidates
from hierseg.fit.correction import revised_vote
from hierseg.fit.likelihood import likelihood
from hierseg.fit.model import Classified, Fit
from hierseg.kernels.icm import sharpen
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
        if fit.fused:
            correction, strength = atlas.correction, MRF.strength_with_fusion
        else:
            correction, strength = None, MRF.strength
        if correction:
            unary = revised_vote(fit, likelihoods, correction)
        else:
            unary = fit.prior.times(likelihoods)
        field = Field.of(atlas, fit.voxels, sites, fit.warp.matrix, neighbours, strength)
        if fit.classified:
            labels, posterior = _solved_with_classifier(field, unary, fit.classified)
        else:
            labels, posterior = field.solve(unary)
        if not correction:  # which has already weighed the intensities at the borders, as the classifiers have
            relabel_borders(labels, fit.voxels, fit.prior, likelihoods, fit.unclassified)
        compact = atlas.compact & atlas.table.brain
        if fit.classified:  # It finds the temporal horn only where that is open, which is often in several pieces.
            compact &= atlas.table.mask(lambda label: label.key != "temporal horn")
        remove_islands(labels, fit.voxels, unary, compact)
    return labels[fit.voxels.padded], posterior


def _solved_with_classifier(field: Field, unary: Candidates, classified: Classified) -> tuple[np.ndarray, Candidates]:
    """The neighbours settle the classifiers' close calls. The posterior there stays the classifiers', which is calibrated."""
    shares, decided = np.empty_like(unary.weights), classified.decided

    def sharpen_piece(p: slice) -> None:
        chosen = decided[p].view(np.uint8)
        sharpen(unary.labels[p], unary.weights[p], chosen, classified.odds, MRF.classifier_power, shares[p])

    in_pieces(sharpen_piece, len(shares))
    labels, posterior = field.solve(unary)
    in_pieces(lambda p: np.copyto(posterior.weights[p], shares[p], where=decided[p, None]), len(shares))
    return labels, posterior
