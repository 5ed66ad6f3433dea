"""From the tissue classifier's findings to the likelihood of a fit's labels."""

import numpy as np

from hierseg.core.masks import with_faces
from hierseg.core.rows import put_rows, rows_of
from hierseg.fit.estimate import Estimate
from hierseg.fit.learnt.picture import tissue_levels
from hierseg.fit.learnt.settings import CLASSIFIERS
from hierseg.fit.learnt.tissue_box import HIND_WHITE, BrainBox, FineShares, part_of_label, tissue_of_label
from hierseg.fit.learnt.tissue_network import TissueNetwork
from hierseg.fit.model import Fit
from hierseg.kernels import reweigh
from hierseg.kernels.threads import in_pieces, together


def seen(estimate: Estimate, network: TissueNetwork, channel: int) -> FineShares:
    box = BrainBox.of(estimate)
    values, prior = together(lambda: box.values(estimate, channel), lambda: box.prior(estimate))
    return FineShares(box, *network.shares(values, tissue_levels(estimate, channel)[0], prior))


def classify(fit: Fit, found: FineShares, channel: int, likelihood: np.ndarray) -> np.ndarray:
    """Change the `likelihood` of the fit's prior in place, and return a mask of the rows that it decides.

    It only divides what the Gaussians gave to grey matter, white matter and the outside together. Within each of
    those, the Gaussians and the prior still tell the labels apart, such as the cerebellum from the cerebrum.
    """
    masked, leaning = together(lambda: _beside_a_mask(fit, channel), lambda: _leaning(found.shares))
    row_of_cell = np.full(found.box.cells, -1, np.int32)
    row_of_cell.flat[found.cells] = np.arange(len(found.cells))
    points, corner = fit.voxels.points_mm, found.box.corner_mm
    tissue_of, say = tissue_of_label(fit.atlas.table), np.empty(len(likelihood), np.float32)
    masked_rows = np.flatnonzero(masked)
    of_masked = rows_of(likelihood, masked_rows)
    _pool_hind_white(fit, likelihood)
    in_pieces(
        lambda p: reweigh.by_tissue(
            leaning,
            row_of_cell,
            points[p],
            corner,
            fit.prior.labels[p],
            fit.prior.weights[p],
            tissue_of,
            likelihood[p],
            say[p],
        ),
        len(say),
    )
    put_rows(likelihood, masked_rows, of_masked)
    return np.asarray((say > 0.5) & ~masked)


def _pool_hind_white(fit: Fit, likelihood: np.ndarray) -> None:
    """Give the brain stem, the cerebellum's white matter and the spinal cord their mean likelihood, so that the prior divides them.

    No border shows between them. Their Gaussians differ mostly in the mixed voxels, so blur would move those borders.
    """
    hind = part_of_label(fit.atlas.table) == HIND_WHITE
    share = fit.prior.expected(hind)
    rows = np.flatnonzero(share > 0)
    prior, own = fit.prior.subset(rows), rows_of(likelihood, rows)
    mean = prior.times(own).expected(hind) / share[rows]
    put_rows(likelihood, rows, np.where(hind.take(prior.labels), mean[:, None], own))


def _leaning(shares: np.ndarray) -> np.ndarray:
    """The shares (cells, 8, tissues) times the tissues' odds, normalised."""
    rows, odds = shares.reshape(-1, shares.shape[2]), np.array(CLASSIFIERS.tissue_odds, np.float32)
    leaning = np.empty_like(rows)
    in_pieces(lambda p: reweigh.normalise(rows[p], odds, leaning[p]), len(rows))
    return leaning.reshape(shares.shape)


def _beside_a_mask(fit: Fit, channel: int) -> np.ndarray:
    """A mask's hard edge has no partial volume to be read. But a narrow sulcus that the mask has emptied is plain to see."""
    empty = fit.scans.empty(channel)
    emptied_sulci = empty & ~np.isnan(fit.scans.values[..., channel])
    return fit.voxels.read(with_faces(empty) & ~emptied_sulci)
