"""From the tissue classifier's findings to the likelihood of a fit's labels."""

import numpy as np

from hierseg.core.masks import with_faces
from hierseg.fit.learnt.picture import tissue_levels
from hierseg.fit.learnt.settings import CLASSIFIERS
from hierseg.fit.learnt.tissue_box import BrainBox, FineShares, tissue_of_label
from hierseg.fit.learnt.tissue_network import TissueNetwork
from hierseg.fit.model import Fit
from hierseg.kernels import reweigh
from hierseg.kernels.threads import in_pieces, together


def classify(fit: Fit, network: TissueNetwork, channel: int, likelihood: np.ndarray) -> tuple[np.ndarray, FineShares]:
    """Change the `likelihood` of the fit's prior in place, and return a mask of the rows that it decides, with its shares.

    It only divides what the Gaussians gave to grey matter, white matter and the outside together. Within each of
    those, the Gaussians and the prior still tell the labels apart, such as the cerebellum from the cerebrum.
    """
    estimate, box = fit.estimate, BrainBox.of(fit.estimate)
    values, prior = together(lambda: box.values(estimate, channel), lambda: box.prior(estimate))
    cells, shares = network.shares(values, tissue_levels(estimate, channel)[0], prior)
    leaning = shares * np.array(CLASSIFIERS.tissue_odds, np.float32)
    leaning /= np.einsum("nvt->nv", leaning)[..., None]
    row_of_cell = np.full(box.cells, -1, np.int32)
    row_of_cell.flat[cells] = np.arange(len(cells))
    points, corner = fit.voxels.points_mm, box.corner_mm
    # A mask's hard edge has no partial volume to be read. But a narrow sulcus that the mask has emptied is plain to see.
    emptied_sulci = fit.scans.empty(channel) & ~np.isnan(fit.scans.values[..., channel])
    masked = fit.voxels.read(with_faces(fit.scans.empty(channel)) & ~emptied_sulci)
    tissue_of, say = tissue_of_label(fit.atlas.table), np.empty(len(likelihood), np.float32)
    of_masked = likelihood[masked]
    in_pieces(
        lambda p: reweigh.by_tissue(
            leaning,
            row_of_cell,
            points[p] - corner,
            fit.prior.labels[p],
            fit.prior.weights[p],
            tissue_of,
            likelihood[p],
            say[p],
        ),
        len(say),
    )
    likelihood[masked] = of_masked
    return (say > 0.5) & ~masked, FineShares(box, cells, shares)
