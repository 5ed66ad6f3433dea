"""What an atlas's learnt correction sees of a scan, and the probabilities that it gives.

Stored atlases depend on the features here, so a change to them needs a new version of the atlas format.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage

from hierseg.atlas.correction import CHOICES, RIVAL, Correction, Examples
from hierseg.core.sparse import Candidates, SparseMaps, Tally, summed_maps
from hierseg.fit.fusion_settings import FUSION
from hierseg.fit.model import Fit
from hierseg.kernels.threads import in_pieces, meanwhile, together

_BLURS_MM = (0.8, 1.6, 3.0)  # The standard deviations of the blurred intensities that the network sees.
_VOXELS_AT_ONCE = 4000  # so that the network's layers stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Surroundings:
    """The maps that the features are read from."""

    fit: Fit
    likelihood: np.ndarray  # of `fit.prior`'s labels
    groups: np.ndarray
    disputed: np.ndarray  # rows of `fit.voxels`
    votes: list[SparseMaps]  # blurred to 2, 4 and 8 mm
    votes_by_group: list[SparseMaps]  # to 2 and 4 mm
    priors: list[SparseMaps]  # the atlas's own, sharp and blurred
    intensities: np.ndarray  # (voxels, 4) on the atlas's scale, sharp and blurred

    @classmethod
    def of(cls, fit: Fit, likelihood: np.ndarray, groups: np.ndarray) -> "Surroundings":
        """For a fit with a fused prior."""
        voxels, priors = fit.voxels, fit.atlas.priors
        coming_image = meanwhile(lambda: np.nan_to_num(fit.estimate.image_on_atlas_scale()))
        shares = np.empty(fit.prior.labels.shape, np.uint8)

        def unsquare(p: slice) -> None:
            roots = np.sqrt(fit.prior.weights[p])  # the fusion squares its votes
            shares[p] = Candidates(fit.prior.labels[p], roots / np.einsum("ns->n", roots)[:, None]).shares()

        voxels.in_pieces(unsquare)
        tally = Tally(fit.scans.extent_mm, 2)
        tally.add(voxels.points_mm, fit.prior.labels, shares)
        votes = [summed_maps([(tally.labels, tally.counts)], 2, 8)]
        for mm in (4, 8):
            votes.append(votes[-1].coarsened(mm, 8))
        image = coming_image()
        blurred = together(
            *(partial(ndimage.gaussian_filter, image, mm / voxels.spacing_mm, truncate=2.5) for mm in _BLURS_MM)
        )
        return cls(
            fit,
            likelihood,
            groups,
            np.flatnonzero(fit.prior.weights[:, 0] < FUSION.undisputed),
            votes,
            [maps.regrouped(groups, 8) for maps in votes[:2]],
            [priors, priors.coarsened(3 * priors.spacing_mm, 8)],
            np.stack([voxels.read(volume) for volume in (image, *blurred)], axis=1),
        )

    def examples(self, rows: np.ndarray) -> Examples:
        """Each feature is scaled to lie mostly between -1 and 1."""
        fit, prior, likelihood = self.fit, self.fit.prior.subset(rows), self.likelihood[rows]
        labels, vote = np.ascontiguousarray(prior.labels[:, :CHOICES]), prior.weights[:, :CHOICES]
        points_mm, in_atlas = fit.voxels.points_mm[rows], fit.atlas_points[rows]
        shares = [
            vote,
            *(maps.shares_of(labels, points_mm) for maps in self.votes),
            *(maps.shares_of(self.groups[labels], points_mm) for maps in self.votes_by_group),
            *(maps.shares_of(labels, in_atlas) for maps in self.priors),
        ]
        log_likelihood = np.log(likelihood[:, :CHOICES] + 1e-3)
        posterior = vote * likelihood[:, :CHOICES] / (np.einsum("ns,ns->n", prior.weights, likelihood)[:, None] + 1e-30)
        of_label = np.stack(
            [*(np.log(x + 0.01) / 3 + 0.5 for x in shares), vote, log_likelihood / 3, posterior], axis=2
        )
        of_label *= vote[..., None] > 0
        of_voxel = np.repeat(3 * (self.intensities[rows, None] - 1), CHOICES, axis=1)
        log_odds = np.where(vote > 0, 0.6 * (np.log(vote + 1e-9) + log_likelihood), -np.inf)
        return Examples(labels, np.concatenate([of_label, of_label[:, RIVAL], of_voxel], axis=2), log_odds)


def revised_vote(fit: Fit, likelihood: np.ndarray, correction: Correction) -> Candidates:
    """The fused prior times the likelihood, with the correction's probabilities in their place where the vote was close."""
    seen, out = Surroundings.of(fit, likelihood, correction.groups), fit.prior.times(likelihood)

    def piece(p: slice) -> None:
        rows = seen.disputed[p]
        out.weights[rows] = 0
        out.weights[rows, :CHOICES] = correction.probabilities(seen.examples(rows))

    if count := len(seen.disputed):
        in_pieces(piece, count, pieces=1 + count // _VOXELS_AT_ONCE)
    return out
