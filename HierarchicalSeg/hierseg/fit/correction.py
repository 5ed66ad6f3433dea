"""What an atlas's learnt correction sees of a scan, and the probabilities that it gives.

Stored atlases depend on the features here, so a change to them needs a new version of the atlas format.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from hierseg.atlas.correction import CHOICES, FEATURES, RIVAL, Correction, Examples
from hierseg.core.rows import put_rows, rows_of
from hierseg.core.sparse import Candidates, SparseMaps, Tally, summed_maps
from hierseg.fit.fusion_settings import FUSION
from hierseg.fit.model import Fit
from hierseg.kernels.threads import in_pieces, meanwhile, together
from hierseg.kernels.wide import grids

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
        voxels = fit.voxels
        coming_intensities = meanwhile(partial(_intensities, fit))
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
        return cls(
            fit,
            likelihood,
            groups,
            np.flatnonzero(fit.prior.weights[:, 0] < FUSION.undisputed),
            votes,
            [maps.regrouped(groups, 8) for maps in votes[:2]],
            [fit.atlas.priors, fit.atlas.blurred_priors],
            coming_intensities(),
        )

    def examples(self, rows: np.ndarray) -> Examples:
        """Each feature is scaled to lie mostly between -1 and 1."""
        fit, prior, likelihood = self.fit, self.fit.prior.subset(rows), rows_of(self.likelihood, rows)
        labels, vote = (np.ascontiguousarray(x[:, :CHOICES]) for x in (prior.labels, prior.weights))
        points_mm, in_atlas = rows_of(fit.voxels.points_mm, rows), rows_of(fit.atlas_points, rows)
        shares = [
            vote,
            *(maps.shares_of(labels, points_mm) for maps in self.votes),
            *(maps.shares_of(self.groups[labels], points_mm) for maps in self.votes_by_group),
            *(maps.shares_of(labels, in_atlas) for maps in self.priors),
        ]
        log_likelihood = np.log(likelihood[:, :CHOICES] + 1e-3)
        posterior = vote * likelihood[:, :CHOICES] / (np.einsum("ns,ns->n", prior.weights, likelihood)[:, None] + 1e-30)
        own = [*(np.log(x + 0.01) / 3 + 0.5 for x in shares), vote, log_likelihood / 3, posterior]
        features = np.empty((FEATURES, *vote.shape), np.float32)  # quicker to fill than along the last axis
        of_label, of_rival, of_voxel = np.split(features, [len(own), 2 * len(own)])
        np.stack(own, out=of_label)
        of_label *= (vote > 0).astype(np.float32)
        intensities = 3 * (rows_of(self.intensities, rows).T - 1)
        for choice, rival in enumerate(RIVAL):
            of_rival[..., choice], of_voxel[..., choice] = of_label[..., rival], intensities
        log_odds = np.where(vote > 0, 0.6 * (np.log(vote + 1e-9) + log_likelihood), -np.inf)
        return Examples(labels, np.moveaxis(features, 0, 2), log_odds)


def _intensities(fit: Fit) -> np.ndarray:
    image, voxels = np.nan_to_num(fit.estimate.image_on_atlas_scale), fit.voxels
    blurred = together(*(partial(_blurred, image, mm / voxels.spacing_mm) for mm in _BLURS_MM))
    return np.stack([voxels.read(volume) for volume in (image, *blurred)], axis=1)


def _blurred(image: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    """As SciPy's Gaussian filter, cut off at 2.5 deviations. That works in double precision, and takes several times as long."""
    radii = (2.5 * deviations + 0.5).astype(int)
    bells = [np.exp(-0.5 * (np.arange(-r, r + 1) / voxels) ** 2) for r, voxels in zip(radii, deviations, strict=True)]
    x, y, z = ((bell / bell.sum()).astype(np.float32) for bell in bells)
    out = np.empty(image.shape, np.float32)
    grids.correlate(np.pad(image, np.c_[radii, radii], "symmetric").astype(np.float32, copy=False), x, y, z, out)
    return out


def revised_vote(fit: Fit, likelihood: np.ndarray, correction: Correction) -> Candidates:
    """The fused prior times the likelihood, with the correction's probabilities in their place where the vote was close."""
    seen, out = Surroundings.of(fit, likelihood, correction.groups), fit.prior.times(likelihood)

    def piece(p: slice) -> None:
        rows = seen.disputed[p]
        revised = np.zeros((len(rows), out.weights.shape[1]), np.float32)
        revised[:, :CHOICES] = correction.probabilities(seen.examples(rows))
        put_rows(out.weights, rows, revised)

    if count := len(seen.disputed):
        in_pieces(piece, count, pieces=1 + count // _VOXELS_AT_ONCE)
    return out
