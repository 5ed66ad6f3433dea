"""From the hindbrain classifier's findings to the likelihood of a fit's labels."""

from typing import NamedTuple

import numpy as np

from hierseg.core.rows import put_rows, rows_of
from hierseg.core.volume import moved
from hierseg.fit.estimate import Estimate
from hierseg.fit.learnt import deep_box
from hierseg.fit.learnt.hindbrain_network import (
    BOX,
    CEREBELLAR_WHITE,
    CORE_MM,
    FOURTH_VENTRICLE,
    PARTS,
    HindbrainNetwork,
    in_white_matter,
)
from hierseg.fit.learnt.picture import tissue_levels
from hierseg.fit.learnt.settings import CLASSIFIERS
from hierseg.fit.learnt.tissue_box import part_of_label, part_prior
from hierseg.fit.model import Fit

# The group of each class, and of each of the further parts. The brain stem and the cerebellum's white matter are one,
# since no border shows between them.
_GROUP_OF = np.array([0, 1, 1, 2, 2, 2], np.uint16)
_GROUPS = 3
_LEAST_SHARE, _TINY = 1e-4, np.float32(1e-30)
_PURE = 0.99  # A voxel whose squared shares add up to this holds one group alone.
_ROUNDS = 20  # of iterative proportional fitting


class Seen(NamedTuple):
    rows: np.ndarray  # of the fit's voxels
    shares: np.ndarray  # (rows, groups)


def shown(estimate: Estimate, channel: int, box: deep_box.Box) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The map from a box's indices to the working grid's millimetres, the box's values, and its cells' priors."""
    to_scan = deep_box.from_atlas(estimate, CORE_MM) @ box.to_atlas
    prior = part_prior(estimate, deep_box.cells_in_atlas(estimate, to_scan, box.shape), PARTS)
    values = deep_box.box_values(estimate, channel, to_scan, box.shape)
    return to_scan, values, prior.reshape(*(n // 2 for n in box.shape), -1)


def seen(fit: Fit, network: HindbrainNetwork, channel: int) -> Seen | None:
    """In the voxels of its box that may hold the fourth ventricle or the cerebellum's white matter.

    It was taught whole hindbrains, so it sees nothing in a scan that was found to lack a part of the brain. Nor does it
    if much of the white matter is cut off, masked or destroyed, since its image is scaled by that.
    """
    sought = np.isin(part_of_label(fit.atlas.table, PARTS), (FOURTH_VENTRICLE, CEREBELLAR_WHITE))
    rows = np.flatnonzero(fit.prior.expected(sought) > 0)
    if fit.atlas.absent or not len(rows):
        return None
    to_scan, values, prior = shown(fit.estimate, channel, BOX)
    fluid, grey, _ = tissue_levels(fit.estimate, channel)
    if np.mean(in_white_matter(values, prior) < (fluid + grey) / 2) > CLASSIFIERS.most_hindbrain_missing:
        return None
    indices = moved(np.linalg.inv(to_scan), rows_of(fit.voxels.points_mm, rows))
    found = deep_box.shares_in_voxels(network.shares(values, prior), indices, to_scan, fit.voxels.spacing_mm)
    shares = found.summed(_GROUP_OF, _GROUPS)
    kept = (deep_box.depth_in(BOX.shape, indices) > 0) & shares.any(axis=1)
    return Seen(rows[kept], shares[kept])


def classify(fit: Fit, found: Seen, decided: np.ndarray, likelihood: np.ndarray, steering: np.ndarray) -> None:
    """Change the `likelihood` of the fit's prior in place, in those of the rows that the tissue classifier has `decided`.

    Each group of labels gets its share of the voxel's evidence. Within a group, the labels keep their odds. Only the
    fourth ventricle is a group of its own, so it alone needs the `steering` (labels) by the atlas's weights.
    """
    rows, shares = (array[decided[found.rows]] for array in found)
    group_of = _GROUP_OF[part_of_label(fit.atlas.table, PARTS)]
    prior, own = fit.prior.subset(rows), rows_of(likelihood, rows)
    own += _LEAST_SHARE * own.max(axis=1, keepdims=True)
    before = _normalised(prior.times(own).summed(group_of, _GROUPS))
    factors = np.divide(_blended(before, shares), before, out=np.ones_like(before), where=before > 0)
    own *= np.take_along_axis(factors, group_of.take(prior.labels), axis=1)
    put_rows(likelihood, rows, own * np.where(group_of == FOURTH_VENTRICLE, steering, 1).take(prior.labels))


def _blended(before: np.ndarray, found: np.ndarray) -> np.ndarray:
    """(rows, groups) The mean of both classifiers' shares, with the volumes that the hindbrain classifier has `found`.

    Its volumes are the steadier, and the tissue classifier's borders are the finer.
    """
    shares = _normalised(before + found * (before > 0))
    mixed = np.einsum("ng,ng->n", shares, shares) < _PURE
    sought = np.einsum("ng->g", found, dtype=float)[:-1] * CLASSIFIERS.hindbrain_sizes
    left = np.append(sought, len(found) - sought.sum()) - np.einsum("ng->g", shares[~mixed], dtype=float)
    shares[mixed] = with_totals(shares[mixed], np.maximum(left, 1))
    return shares


def with_totals(shares: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Shares (rows, classes) that add up to 1 in each row, and near to the `totals` in each class. Each class gets one factor."""
    columns, odds = np.ascontiguousarray(shares.T), np.ones(len(totals), np.float32)
    for _ in range(_ROUNDS):
        held = np.einsum("cn,n->c", columns, 1 / (np.einsum("cn,c->n", columns, odds) + _TINY))
        odds = (totals / (held + _LEAST_SHARE)).astype(np.float32)
    return _normalised(shares * odds)


def _normalised(rows: np.ndarray) -> np.ndarray:
    return np.asarray(rows / (np.einsum("nc->n", rows)[:, None] + _TINY))
