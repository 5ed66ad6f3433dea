"""The labeller's steps in order."""

from functools import partial
from typing import NamedTuple

import numpy as np

from hierseg.core.rows import rows_of
from hierseg.core.run import stage
from hierseg.core.sparse import Candidates
from hierseg.fit.correction import revised_vote
from hierseg.fit.learnt.rounding import Quota, fair_winners, is_small, rounding_classes
from hierseg.fit.likelihood import likelihood
from hierseg.fit.model import Classified, Fit
from hierseg.kernels.threads import in_pieces, meanwhile
from hierseg.kernels.wide import icm
from hierseg.methods.mrf.cleanup import relabel_borders, remove_islands, touching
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
        labels, posterior = Field.of(atlas, fit.voxels, sites, fit.warp.matrix, neighbours, strength).solve(unary)
        if not correction:  # which has already weighed the intensities at the borders, as the classifiers have
            relabel_borders(labels, fit.voxels, fit.prior, likelihoods, fit.unclassified)
        in_pockets = {"csf"}  # Fluid is one piece in a tracing, but a scan shows it only where a sulcus is open.
        if fit.classified:  # They find the temporal horn in the same way.
            in_pockets.add("temporal horn")
        compact = atlas.compact & atlas.table.brain & atlas.table.mask(lambda label: label.key not in in_pockets)
        if fit.classified:
            coming = meanwhile(partial(_CloseCalls.of, fit, fit.classified, posterior))
            remove_islands(labels, fit.voxels, unary, compact)
            _restore_volumes(labels, coming(), fit, compact)
            _restore_shares(posterior, fit.prior, fit.classified)
        else:
            remove_islands(labels, fit.voxels, unary, compact)
    return rows_of(labels, fit.voxels.padded), posterior


def _sharpened(prior: Candidates, classified: Classified) -> Candidates:
    """The prior times the likelihood. The classifiers' shares are raised to a power, so neighbours settle only their close calls."""
    out, decided = np.empty_like(prior.weights), classified.decided.view(np.uint8)

    def piece(p: slice) -> None:
        own = prior.labels[p], prior.weights[p], classified.likelihood[p], decided[p]
        icm.sharpen(*own, classified.odds, MRF.classifier_power, out[p])

    in_pieces(piece, len(out))
    return Candidates(prior.labels, out)


class _CloseCalls(NamedTuple):
    """What the field left open around the small structures."""

    at: np.ndarray  # the padded indices of all voxels there
    close: np.ndarray  # those among them in which several labels have a chance
    claims: Candidates  # the chances in those
    quota: Quota

    @classmethod
    def of(cls, fit: Fit, classified: Classified, posterior: Candidates) -> "_CloseCalls":
        rows = np.flatnonzero(classified.decided & (fit.prior.expected(is_small(fit.atlas.table)) > 0))
        shares, found = fit.prior.subset(rows).times(rows_of(classified.likelihood, rows)), posterior.subset(rows)
        close = np.flatnonzero(np.einsum("ns,ns->n", found.weights, found.weights) < 1)
        claims = found.subset(close)
        claims.weights[:] **= 1 / MRF.classifier_power  # This undoes `_sharpened`.
        return cls(fit.voxels.padded[rows], close, claims, Quota.of(shares, rounding_classes(fit.atlas.table)))


def _restore_volumes(labels: np.ndarray, calls: _CloseCalls, fit: Fit, compact: np.ndarray) -> None:
    """The field wears thin structures away, and the more so in large voxels. So its close calls around the small structures
    are decided again, until each has as many voxels as its shares add up to. `labels` is padded and flat.

    A `compact` label can win only the voxels that it has or touches, so that its islands do not come back.
    """
    at, close, claims, quota = calls
    held = claims.labels == labels[at[close], None]
    claims.weights[:] *= ~compact[claims.labels] | held | touching(claims.labels, labels, at[close], fit.voxels)
    contested = np.count_nonzero(claims.weights, axis=1) > 1
    settled = labels[np.delete(at, close[contested])]
    labels[at[close[contested]]] = fair_winners(claims.subset(contested), settled, quota)


def _restore_shares(posterior: Candidates, prior: Candidates, classified: Classified) -> None:
    """Where the classifiers decide, the posterior becomes theirs again, since that is calibrated."""
    out, decided = posterior.weights, classified.decided.view(np.uint8)
    in_pieces(lambda p: icm.normalise(prior.weights[p], classified.likelihood[p], decided[p], out[p]), len(out))
