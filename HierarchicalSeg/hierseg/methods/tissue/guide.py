"""What a fitted atlas says about the three tissues."""

import numpy as np

from hierseg.core.labels import Label, LabelTable
from hierseg.core.sparse import Candidates
from hierseg.fit.likelihood import likelihood
from hierseg.fit.model import Fit

TISSUES = LabelTable(
    [
        Label(1, "CSF", "CSF", color=(85, 188, 255)),
        Label(2, "Grey matter", "GM", color=(205, 62, 78)),
        Label(3, "White matter", "WM", color=(245, 245, 210)),
    ]
)
CSF, GREY, WHITE = 1, 2, 3
WORDS = {CSF: "csf", GREY: "grey", WHITE: "white"}


def tissue_of_labels(table: LabelTable) -> np.ndarray:
    """Each label's tissue number. What else lies in the skull's cavity counts as CSF, and the rest is 0."""
    tissues = [{"GM": GREY, "WM": WHITE}.get(label.kind, CSF) for label in table]
    return np.where(table.brain, tissues, 0).astype(np.uint16)


def plain_posterior(fit: Fit) -> Candidates:
    """The atlas labels' probabilities at `fit.voxels`, without neighbours, likeliest first."""
    unary = fit.prior.times(likelihood(fit, fit.atlas.sites.nearest(fit.atlas_points)))
    return unary.regrouped(np.arange(len(fit.atlas.table)), 4)


def tissue_means(fit: Fit) -> dict[int, float]:
    """The first channel's value in each pure tissue. The atlas must tell all three."""
    pure = fit.appearance.blends.pure
    return {number: float(fit.appearance.mixture.mean[pure[TISSUES[number].tissue], 0]) for number in WORDS}
