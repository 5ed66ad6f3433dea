"""The labeller's steps in order."""

import numpy as np

from hierseg.core.run import stage
from hierseg.core.sparse import Candidates
from hierseg.fit.correction import revised_vote
from hierseg.fit.likelihood import likelihood
from hierseg.fit.model import Classified, Fit
from hierseg.kernels import icm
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
        elif fit.classified:
            unary = _sharpened(fit.prior, fit.classified)
        else:
            unary = fit.prior.times(likelihoods)
        field = Field.of(atlas, fit.voxels, sites, fit.warp.matrix, neighbours, strength)
        labels, posterior = field.solve(unary)
        if fit.classified:
            _restore_shares(posterior, fit.prior, fit.classified)
        if not correction:  # which has already weighed the intensities at the borders, as the classifiers have
            relabel_borders(labels, fit.voxels, fit.prior, likelihoods, fit.unclassified)
        compact = atlas.compact & atlas.table.brain
        if fit.classified:  # It finds the temporal horn only where that is open, which is often in several pieces.
            compact &= atlas.table.mask(lambda label: label.key != "temporal horn")
        remove_islands(labels, fit.voxels, unary, compact)
    return labels[fit.voxels.padded], posterior


def _sharpened(prior: Candidates, classified: Classified) -> Candidates:
    """The prior times the likelihood. The classifiers' shares are raised to a power, so neighbours settle only their close calls."""
    out, decided = np.empty_like(prior.weights), classified.decided.view(np.uint8)

    def piece(p: slice) -> None:
        own = prior.labels[p], prior.weights[p], classified.likelihood[p], decided[p]
        icm.sharpen(*own, classified.odds, MRF.classifier_power, out[p])

    in_pieces(piece, len(out))
    return Candidates(prior.labels, out)


def _restore_shares(posterior: Candidates, prior: Candidates, classified: Classified) -> None:
    """Where the classifiers decide, the posterior becomes theirs again, since that is calibrated."""
    out, decided = posterior.weights, classified.decided.view(np.uint8)
    in_pieces(lambda p: icm.normalise(prior.weights[p], classified.likelihood[p], decided[p], out[p]), len(out))
