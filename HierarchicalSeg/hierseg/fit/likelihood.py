"""How well each candidate label explains a voxel's intensities (Fischl's eq. 14)."""

import numpy as np

from hierseg.atlas.model import Sites
from hierseg.fit.model import Fit
from hierseg.intensity import binned
from hierseg.intensity.settings import INTENSITY
from hierseg.kernels.sites import local_likelihood
from hierseg.kernels.threads import in_pieces


def gaussian_likelihood(fit: Fit) -> np.ndarray:
    """Eq. 14 as (voxels, slots), for each label in `fit.prior`, under the scan's own Gaussians.

        p(y | label) = sum over the components k of its class of weight[k] N(y; mean[k], covariance[k]) + outlier density

    y holds a voxel's channels without the bias field, on the scale where bright tissue is 1.
    """
    return binned.likelihood(fit.appearance.mixture, fit.corrected, fit.prior, fit.atlas.classes.of_label)


def likelihood(fit: Fit, sites: np.ndarray | None = None) -> np.ndarray:
    """The likelihood of each label in `fit.prior`.

    It comes from the scan's own Gaussians, except where there is a model that knows the place: the atlas's local
    Gaussians if the scan has their contrast, or the learnt classifiers.
    """
    if fit.classified:
        return fit.classified.likelihood
    out = gaussian_likelihood(fit)
    if sites is None:
        sites = fit.atlas.sites.nearest(fit.atlas_points)
    _make_local(fit, sites, out)
    return out


def local_ratio(fit: Fit) -> np.ndarray | None:
    """How much likelier a model that knows the place makes each of `fit.prior`'s labels than the scan's own Gaussians do."""
    if fit.estimate.to_atlas_scale is None and not fit.classified:
        return None
    overall, local = gaussian_likelihood(fit), likelihood(fit)
    return np.divide(local, overall, out=local.copy(), where=overall > 0)


def _make_local(fit: Fit, sites: np.ndarray, out: np.ndarray) -> None:
    atlas, labels, scale = fit.atlas, fit.prior.labels, fit.estimate.to_atlas_scale
    if atlas.intensities is None or scale is None:
        return
    gain, offset = scale
    values = fit.corrected * gain + offset
    listed = atlas.sites.labels != Sites.NO_LABEL
    covariance = atlas.intensities.covariance[listed].astype(np.float32)
    if len(gain) > 1:
        variances, axes = np.linalg.eigh(covariance)
    else:
        variances, axes = (covariance[:, 0], np.ones_like(covariance))
    variances = np.maximum(variances, 1e-4)
    precision = np.zeros(atlas.intensities.covariance.shape, np.float32)
    precision[listed] = np.einsum("nak,nk,nbk->nab", axes, 1 / variances, axes)
    log_scale = np.zeros(listed.shape, np.float32)
    log_scale[listed] = np.log(gain).sum() - 0.5 * np.log(2 * np.pi * variances).sum(axis=1)
    mean, served = atlas.intensities.mean.astype(np.float32), atlas.table.brain.view(np.uint8)
    in_pieces(
        lambda p: local_likelihood(
            values[p],
            sites[p],
            labels[p],
            fit.prior.weights[p],
            atlas.sites.labels,
            served,
            mean,
            precision,
            log_scale,
            INTENSITY.outlier_density,
            out[p],
        ),
        len(values),
    )
