"""A mixture's likelihood and E-step for standardised scans, made fast where there is only one channel.

Its values are then sorted into narrow bins, and the Gaussians are evaluated once for each bin instead of once for each voxel.
"""

from dataclasses import replace

import numpy as np

from hierseg.core.sparse import Candidates
from hierseg.intensity.mixture import Expectation, Mixture
from hierseg.kernels import binned as kernel
from hierseg.kernels.threads import in_cached_pieces, in_pieces

_PER_UNIT = 256  # bins; white matter's noise spans about eight of them
_BINS = 3 * _PER_UNIT  # standardised values run from 0 to 3
_CENTRES = np.append((np.arange(_BINS) + 0.5) / _PER_UNIT, np.nan).astype(np.float32)[:, None]


def tabulated(mixture: Mixture, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For values (N, channels): each one's row in a table of likelihoods (rows, classes), and that table."""
    if mixture.channels > 1:
        return np.arange(len(values), dtype=np.int32), mixture.table(values)
    rows = np.empty(len(values), np.int32)
    kernel.bins(values.ravel(), _PER_UNIT, _BINS, rows)
    return rows, mixture.table(_CENTRES)


def likelihood(mixture: Mixture, values: np.ndarray, prior: Candidates, class_of: np.ndarray) -> np.ndarray:
    """As `Mixture.likelihood`."""
    if mixture.channels > 1:
        return mixture.likelihood(values, prior, class_of)
    (rows, table), out = tabulated(mixture, values), np.empty_like(prior.weights)
    by_label = table.take(class_of, axis=1)
    in_pieces(lambda p: kernel.likelihood(rows[p], prior.labels[p], prior.weights[p], by_label, out[p]), len(rows))
    return out


def expect(mixture: Mixture, values: np.ndarray, prior: Candidates) -> Expectation:
    """As `Mixture.expect`, but the posterior is not that of the points, and is not to be used."""
    if mixture.channels > 1:
        return mixture.expect(values, prior)
    rows, table = tabulated(mixture, values)

    def piece(p: slice) -> tuple[float, np.ndarray]:
        counts = np.zeros_like(table)
        return kernel.expectation(rows[p], prior.labels[p], prior.weights[p], table, counts), counts

    evidence, counts = zip(*in_pieces(piece, len(rows), pieces=min(4, 1 + len(rows) // 20_000)), strict=True)
    return replace(_of_bins(mixture, np.sum(counts, axis=0)), log_evidence=sum(evidence))


def bias_terms(mixture: Mixture, values: np.ndarray, prior: Candidates, *masks: np.ndarray) -> list[np.ndarray]:
    """Those of `Mixture.expect`, for each mask of classes."""
    if mixture.channels > 1:
        return [mixture.expect(values, prior, bias_share=mask).bias_terms for mask in masks]
    (rows, table), in_any = tabulated(mixture, values), np.any(masks, axis=0)
    of_bins, showing = np.zeros((*table.shape, 1, 2), np.float32), np.broadcast_to(in_any, table.shape)
    of_bins[showing] = _of_bins(mixture, showing.astype(np.float32), in_any).bias_terms
    terms = np.where(np.stack(masks, axis=1)[..., None], of_bins, np.float32(0))
    out = np.empty((len(rows), len(masks), 2), np.float32)
    in_cached_pieces(
        lambda p: kernel.posterior_means(rows[p], prior.labels[p], prior.weights[p], table, terms, out[p]), len(rows)
    )
    return np.split(out, len(masks), axis=1)


def _of_bins(mixture: Mixture, counts: np.ndarray, bias_share: np.ndarray | None = None) -> Expectation:
    """Each bin and class with a count acts as that many points that are certain of their class."""
    bins, classes = np.nonzero(counts)
    return mixture.expect(_CENTRES[bins], Candidates.certain(classes), counts[bins, classes], bias_share)
