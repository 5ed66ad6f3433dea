"""The classifiers that a node can use in place of EM."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from hierseg.core.errors import InputError
from hierseg.core.sparse import Candidates
from hierseg.core.volume import moved
from hierseg.kernels.threads import in_pieces
from hierseg.methods.mrf.field import Field
from hierseg.methods.tissue.classify import kernel_mixture
from hierseg.methods.tree.division import SLOTS, Division, Outcome
from hierseg.methods.tree.em import divide_by_em, hierarchical_weights, learn, with_neighbours

Divider = Callable[[Division], Outcome]
_FIELD_SLOTS = 6  # labels that the Markov field chooses among at each voxel


@dataclass(frozen=True, eq=False)
class NodeTask:
    """What a classifier of your own is given at one node of a tree.

    The classifier returns weights of 0 or more, in an array with the shape of `prior`.

    Attributes
    ----------
    name : str
        The node's name.
    children : tuple of str
        The names of its children, in the order of the columns of `prior`.
    values : array (voxels, channels)
        The intensities without the bias field, scaled so that bright tissue is near 1. They are NaN where a scan shows nothing.
    prior : array (voxels, children)
        Each child's prior probability, under the node's prior influence. Each row sums to 1.
    weight : array (voxels)
        The probability that each voxel belongs to the node.
    positions_mm : array (voxels, 3)
        Each voxel's position in RAS millimetres.

    Examples
    --------
    >>> tree = hierseg.load_tree("tissues")
    >>> tree["root"]["classifier"] = "atlas alone"
    >>> hierseg.parcellate("T1.nii.gz", tree=tree, classifiers={"atlas alone": lambda task: task.prior})
    """

    name: str
    children: tuple[str, ...]
    values: np.ndarray
    prior: np.ndarray
    weight: np.ndarray
    positions_mm: np.ndarray


Classifier = Callable[[NodeTask], np.ndarray]


def dividers(classifiers: Mapping[str, Classifier]) -> dict[str, Divider]:
    built_in: dict[str, Divider] = {"em": divide_by_em, "mrf": _by_mrf, "akm": _by_kernel_mixture}
    return built_in | {name: partial(_by_callable, classifier) for name, classifier in classifiers.items()}


def _by_mrf(division: Division) -> Outcome:
    """Fischl's field over the atlas labels below the node."""
    fit, rows, children = division.problem.fit, division.region.rows, len(division.node.children)
    assert fit is not None
    mixture, values, iterations = learn(division)
    parts, unary = division.part_mixture(mixture)[0], Candidates.empty(len(rows), _FIELD_SLOTS)
    each = np.arange(len(division.child_of_atom))

    def piece(p: slice) -> None:
        prior = division.prior(rows[p], of_atoms=True)
        likelihood = division.likelihood(parts, rows[p], values[p], prior, division.part_of_atom)
        best = Candidates(prior.labels, prior.weights * np.maximum(likelihood, 1e-20)).regrouped(each, _FIELD_SLOTS)
        unary.labels[p], unary.weights[p] = np.where(best.weights > 0, best.labels, best.labels[:, :1]), best.weights

    in_pieces(piece, len(rows), pieces=2 + len(rows) // 40_000)
    sites, strength = fit.atlas.sites.nearest(fit.atlas_points[rows]), division.settings.mrf_strength or 0
    field = Field.of(fit.atlas, division.problem.voxels.boxed(rows), sites, fit.warp.matrix, "anisotropic", strength)
    return Outcome(
        field.solve(unary)[1].regrouped(division.child_of_atom, min(SLOTS, children)), values, mixture, iterations
    )


def _likeliest(dense: np.ndarray) -> Candidates:
    every = np.arange(dense.shape[1], dtype=np.uint16)
    return Candidates.of_all(np.ascontiguousarray(dense, np.float32)).regrouped(every, min(SLOTS, len(every)))


def _prior_of_children(division: Division) -> np.ndarray:
    """(rows, children) Eq. 11, summed over each child's leaves."""
    rows, child, children = division.region.rows, division.child_of_part, len(division.node.children)
    pieces = 2 + len(rows) // 40_000
    return np.vstack(
        in_pieces(lambda p: division.prior(rows[p], local=False).summed(child, children), len(rows), pieces)
    )


def _by_kernel_mixture(division: Division) -> Outcome:
    """Lee's densities on the most influential channel, in place of EM's Gaussians. The prior acts as it does in EM.

    EM's weights tell how each component is shared among the children. A child that hardly occurs gets no share, and
    keeps the probability that EM gave it.
    """
    region, children = division.region, len(division.node.children)
    mixture, values, iterations = learn(division)
    guide = hierarchical_weights(division, mixture, values).summed(np.arange(children), children)
    heed = division.channel_influence.mean(axis=0)
    shown = ~np.isnan(values[:, heed.argmax()]) & heed.any()
    sure, channel = shown & (region.weight > 0.5), values[:, heed.argmax()]
    if sure.sum() >= 100:
        model = kernel_mixture(channel[sure], guide[sure].argmax(axis=1), children, f'node "{division.node.name}"')
        told = np.ix_(np.flatnonzero(shown), np.array(model.order))
        density = model.densities(channel[shown])[:, model.order] ** np.float32(heed.max())
        joint = _prior_of_children(division)[told] * density
        guide[told] = (
            guide[told].sum(axis=1, keepdims=True) * joint / np.maximum(joint.sum(axis=1, keepdims=True), 1e-30)
        )
    return Outcome(with_neighbours(division, _likeliest(guide)), values, mixture, iterations)


def _by_callable(classifier: Classifier, division: Division) -> Outcome:
    problem, region, node = division.problem, division.region, division.node
    prior = _prior_of_children(division)
    positions = moved(problem.scans.grid.affine, problem.voxels.indices[region.rows])
    names = tuple(child.name for child in node.children)
    weights = np.asarray(
        classifier(NodeTask(node.name, names, region.values.copy(), prior.copy(), region.weight.copy(), positions)),
        float,
    )
    source = f'node "{node.name}", classifier "{division.settings.classifier}"'
    if weights.shape != prior.shape:
        raise InputError(
            source,
            f"it returned the shape {weights.shape}, not {prior.shape}",
            "Return a weight for each voxel and child",
        )
    if not (np.isfinite(weights).all() and (weights >= 0).all()):
        raise InputError(source, "it returned negative weights or NaN", "Return finite weights of 0 or more")
    total = weights.sum(axis=1, keepdims=True)
    dense = np.where(total > 0, weights / np.where(total > 0, total, 1), prior)
    return Outcome(_likeliest(dense), region.values, region.mixture)
