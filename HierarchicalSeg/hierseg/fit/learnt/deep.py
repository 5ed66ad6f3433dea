"""From the deep classifier's findings to the prior and the likelihood of a fit's labels."""

from functools import partial
from typing import NamedTuple

import numpy as np

from hierseg.core.rows import put_rows, rows_of
from hierseg.core.sparse import Candidates
from hierseg.core.volume import moved
from hierseg.fit.estimate import SLOTS, Estimate
from hierseg.fit.learnt import deep_box as box
from hierseg.fit.learnt.deep_box import CLASSES, SURROUNDINGS
from hierseg.fit.learnt.deep_network import DeepNetwork
from hierseg.fit.learnt.picture import tissue_levels
from hierseg.fit.learnt.settings import CLASSIFIERS
from hierseg.fit.model import Fit
from hierseg.kernels.threads import in_pieces, together

_LEAST_PRIOR = 0.004  # A label that only the classifier proposes gets this prior, the least that an atlas stores.
_VENTRICLE, _HORN = (list(CLASSES).index(name) for name in ("ventricle", "temporal horn"))
_PLEXUS, _LESIONS = (31, 63), (25, 57)


class Seen(NamedTuple):
    rows: np.ndarray  # of the fit's voxels, in which the classifier has a say
    classes: Candidates
    say: np.ndarray  # from 0 to 1


def steering_of(fit: Fit, usual_weights: np.ndarray) -> np.ndarray:
    """(labels) What a classifier's findings are multiplied by, for the weights that the fit has in place of the usual ones."""
    steered = fit.estimate.takes_weights & ~np.isin(fit.atlas.table.numbers, _PLEXUS)  # The Gaussians find the plexus.
    return np.where(steered, fit.weights / usual_weights, 1).astype(np.float32)


def classify(fit: Fit, found: Seen, likelihood: np.ndarray, steering: np.ndarray) -> Candidates:
    """Change the `likelihood` of the fit's prior in place, and return the prior that it now belongs to."""
    rows, classes, say = found
    prior = Candidates(*together(fit.prior.labels.copy, fit.prior.weights.copy))

    def piece(p: slice) -> None:
        at, own = rows[p], Candidates(classes.labels[p], classes.weights[p])
        widened, found = _merged(fit, at, likelihood.take(at, axis=0), own, say[p])
        put_rows(likelihood, at, found * steering.take(widened.labels))
        prior.put(at, widened)

    in_pieces(piece, len(rows))
    return prior


def seen(fit: Fit, network: DeepNetwork, channel: int) -> Seen:
    from_atlas = box.from_atlas(fit.estimate)
    sides = together(
        *(partial(_hemisphere, fit.estimate, network, channel, from_atlas, x) for x in (box.LEFT, box.RIGHT))
    )
    rows, both = _joined(sides, len(fit.voxels))
    say = np.minimum(1, np.einsum("ns->n", both.weights))
    classes, prior, table = both.regrouped(np.arange(len(CLASSES)), 4), fit.prior.subset(rows), fit.atlas.table

    deep = classes.expected(np.arange(len(CLASSES)) >= SURROUNDINGS) + prior.expected(
        box.class_of_label(table) >= SURROUNDINGS
    )
    kept = (deep > CLASSIFIERS.least_deep) & (prior.expected(np.isin(table.numbers, _LESIONS)) < 1)
    kept &= ~np.isnan(fit.corrected[rows, channel])
    return Seen(rows[kept], classes.subset(kept), say[kept])


def _joined(sides: list[tuple[np.ndarray, Candidates]], voxels: int) -> tuple[np.ndarray, Candidates]:
    """The rows that either box holds, with the four slots of the left one and then those of the right one."""
    in_either = np.zeros(voxels, bool)
    for own, _ in sides:
        in_either[own] = True
    rows, place = np.flatnonzero(in_either), np.empty(voxels, np.int32)
    place[rows] = np.arange(len(rows))
    halves = Candidates(np.zeros((2 * len(rows), 4), np.uint16), np.zeros((2 * len(rows), 4), np.float32))
    for side, (own, found) in enumerate(sides):
        halves.put(2 * place[own] + side, found)
    return rows, Candidates(halves.labels.reshape(-1, 8), halves.weights.reshape(-1, 8))


def _hemisphere(
    estimate: Estimate, network: DeepNetwork, channel: int, from_atlas: np.ndarray, side: box.Box
) -> tuple[np.ndarray, Candidates]:
    """The rows of the voxels in one box, and their classes. A row's weights sum to the classifier's say there."""
    to_scan = from_atlas @ side.to_atlas
    values, prior = box.box_values(estimate, channel, to_scan, side.shape), box.box_prior(estimate, to_scan, side.shape)
    shares = network.shares(values, tissue_levels(estimate, channel), prior, side.corner_mm)

    points, corners = estimate.voxels.points_mm, box.corners(to_scan, side.shape)
    low, high = corners.min(axis=0), corners.max(axis=0)
    first, last = np.searchsorted(points[:, 0], (low[0], high[0]))
    y, z = points[first:last, 1], points[first:last, 2]
    rows = first + np.flatnonzero((y > low[1]) & (y < high[1]) & (z > low[2]) & (z < high[2]))
    indices = moved(np.linalg.inv(to_scan), rows_of(points, rows))
    depth = box.depth_in(side.shape, indices)
    inside = depth > CLASSIFIERS.rim_mm
    found = box.shares_in_voxels(shares, rows_of(indices, inside), to_scan, estimate.voxels.spacing_mm)
    found.weights[:] *= np.minimum(1, (depth[inside][:, None] - CLASSIFIERS.rim_mm) / CLASSIFIERS.fade_mm)
    return rows[inside], found


def _merged(
    fit: Fit, rows: np.ndarray, likelihood: np.ndarray, classes: Candidates, say: np.ndarray
) -> tuple[Candidates, np.ndarray]:
    """At some rows: the prior with the labels that the classifier proposes, and the likelihood that turns it into its answer.

    That likelihood is scaled so that the voxel's total evidence stays the same.
    """
    table, prior = fit.atlas.table, fit.prior.subset(rows)
    joint = prior.times(likelihood)
    evidence = np.einsum("ns->n", joint.weights)[:, None] + np.float32(1e-30)
    on_right = fit.atlas_points[rows, 0] > box.MIDLINE_MM
    posterior = _as_labels(fit, classes, Candidates(prior.labels, joint.weights / evidence), on_right, say[:, None])

    every = Candidates(np.hstack([prior.labels, posterior.labels]), np.hstack([prior.weights / 2, posterior.weights]))
    listed = every.regrouped(np.arange(len(table)), SLOTS)
    used = listed.weights > 0
    widened = np.maximum(prior.weights_of(listed.labels), _LEAST_PRIOR) * used
    widened /= np.einsum("ns->n", widened)[:, None]
    likelihood = evidence * np.maximum(posterior.weights_of(listed.labels), 1e-4) * used / np.maximum(widened, 1e-9)
    return Candidates(listed.labels, widened), likelihood


def _as_labels(
    fit: Fit, classes: Candidates, gaussian: Candidates, on_right: np.ndarray, say: np.ndarray
) -> Candidates:
    """From the classifier's classes to the atlas's labels, with the help of the Gaussians' posterior.

    The classifier gives each deep structure its share. The Gaussians divide the rest among the surrounding labels, as far as
    they saw those at all, and they tell the choroid plexus from the lateral ventricle. The temporal horn keeps its plexus,
    since in so thin a space the Gaussians' share for it would follow the scan's sharpness.
    """
    table = fit.atlas.table
    index = {label.id: n for n, label in enumerate(table)}
    by_side = np.array([[index[number] for number in pair] for pair in CLASSES.values()], np.uint16)
    by_side = np.where(fit.estimate.absent[by_side], by_side[:, ::-1], by_side)  # for a scan of one hemisphere
    class_of, is_plexus = box.class_of_label(table), np.isin(table.numbers, _PLEXUS)
    around, seen_around = classes.labels < SURROUNDINGS, (class_of < SURROUNDINGS).take(gaussian.labels)
    lateral, seen_watery = classes.labels == _VENTRICLE, np.isin(class_of, (_VENTRICLE, _HORN)).take(gaussian.labels)

    def total(candidates: Candidates, chosen: np.ndarray) -> np.ndarray:
        return np.einsum("ns,ns->n", candidates.weights, chosen)[:, None]

    plexus = gaussian.weights * is_plexus.take(gaussian.labels)
    plexus /= total(gaussian, seen_watery) + np.float32(CLASSIFIERS.plexus_doubt)
    by_gaussians = gaussian.weights * seen_around * total(classes, around) + plexus * total(classes, lateral)
    by_classifier = classes.weights * (
        1 - around * total(gaussian, seen_around) - lateral * np.einsum("ns->n", plexus)[:, None]
    )
    return Candidates(
        np.hstack([gaussian.labels, by_side.take(2 * classes.labels + on_right[:, None])]),
        np.maximum(0, np.hstack([say * by_gaussians + (1 - say) * gaussian.weights, say * by_classifier])),
    )
