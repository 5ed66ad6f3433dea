"""A fit as plain arrays, so that another process can go on from it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hierseg.atlas.model import AtlasModel
from hierseg.core.grid import Samples
from hierseg.core.sparse import Candidates
from hierseg.fit import absent_parts
from hierseg.fit.appearance import Appearance
from hierseg.fit.estimate import Estimate
from hierseg.fit.model import Fit
from hierseg.fit.partial_volume import Blends
from hierseg.fit.scans import Scans
from hierseg.fit.settings import FIT
from hierseg.intensity.bias import BiasField
from hierseg.intensity.mixture import Mixture
from hierseg.registration.warp import Warp

_MIXTURE = ("owner", "weight", "mean", "covariance", "blank")


def fit_arrays(fit: Fit) -> dict[str, np.ndarray]:
    """What `restored_fit` needs, beside the atlas and the scans, to give the same fit."""
    mixture, grid = fit.appearance.mixture, fit.scans.grid
    prior = fit.undivided.prior
    arrays = {
        **{name: getattr(mixture, name) for name in _MIXTURE},
        "box": np.array([grid.start, grid.shape]),
        "shown": np.packbits(~np.isnan(fit.scans.values).all(axis=3)),  # which keeps any stripping
        "absent": fit.estimate.absent,
        "matrix": fit.warp.matrix,
        "knots": fit.warp.knots,
        "bias": fit.appearance.bias.coefficients,
        "samples": fit.samples.flat,
    }
    if fit.fused:
        arrays |= {"fused_labels": prior.labels, "fused_weights": prior.weights}
    return arrays


def restored_fit(atlas: AtlasModel, scans: Scans, arrays: Mapping[str, np.ndarray]) -> Fit:
    if np.any(arrays.get("absent", False)):
        atlas = absent_parts.without(atlas, arrays["absent"])
    start, shape = arrays["box"]
    scans = scans.cropped(
        tuple(slice(int(a), int(a + n)) for a, n in zip(start - scans.grid.start, shape, strict=True))
    )
    scans = scans.within(np.unpackbits(arrays["shown"], count=shape.prod()).reshape(shape) > 0)
    grid = scans.grid
    bias = replace(BiasField.none(grid.shape, grid.spacing_mm, scans.values.shape[3]), coefficients=arrays["bias"])
    mixture = Mixture(arrays["owner"], arrays["weight"], arrays["mean"], arrays["covariance"], arrays["blank"])
    appearance = Appearance(atlas.classes, Blends.of(atlas.classes), mixture, bias, FIT.levels[-1].guidance).settled()
    warp = Warp(arrays["matrix"], arrays["knots"], FIT.levels[-1].knot_mm)
    estimate = Estimate(atlas, scans, warp, appearance, Samples(grid.shape, grid.spacing_mm, arrays["samples"], 27.0))
    if "fused_labels" not in arrays:
        return Fit.of(estimate)
    return Fit(estimate, atlas, Candidates(arrays["fused_labels"], arrays["fused_weights"]), ("fusion",))
