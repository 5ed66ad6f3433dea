"""The classifiers that a node can use in place of EM."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from hierseg.core.errors import InputError
from hierseg.core.sparse import Candidates
from hierseg.core.volume import moved
from hierseg.methods.mrf.field import Field
from hierseg.methods.tissue.classify import kernel_mixture
from hierseg.methods.tree.division import SLOTS, Division, Outcome
from hierseg.methods.tree.em import divide_by_em, hierarchical_weights, learn

Divider = Callable[[Division], Outcome]


@dataclass(frozen=True, eq=False)
class NodeTask:
    """What a classifier of your own is given. It returns weights of 0 or more, with the shape of `prior`."""

    name: str
    children: tuple[str, ...]
    values: np.ndarray  # (voxels, channels) without bias, bright tissue near 1; NaN where a scan shows nothing
    prior: np.ndarray  # (voxels, children) under the node's prior influence; each row sums to 1
    weight: np.ndarray  # (voxels) the probability that the voxel belongs to the node
    positions_mm: np.ndarray  # (voxels, 3) RAS


Classifier = Callable[[NodeTask], np.ndarray]


def dividers(own: Mapping[str, Classifier]) -> dict[str, Divider]:
    built_in: dict[str, Divider] = {"em": divide_by_em, "mrf": _by_mrf, "akm": _by_kernel_mixture}
    return built_in | {name: partial(_by_callable, classifier) for name, classifier in own.items()}


def _by_mrf(division: Division) -> Outcome:
    """Fischl's field over the atlas labels below the node. It weighs only labels that the atlas allows at a voxel."""
    fit, rows, children = division.problem.fit, division.region.rows, len(division.node.children)
    assert fit is not None
    mixture, values, iterations = learn(division)
    atoms = division.atom_prior(rows)
    labels = np.where(atoms.weights > 0, atoms.labels, division.problem.atoms(division.node)[0]).astype(np.uint16)
    child = division.child_of_atom[labels]
    influence = division.prior_influence[child]
    mixed = division.child_weight[child] * ((1 - influence) / len(division.node.leaves()) + influence * atoms.weights)
    prior = Candidates(labels, (mixed * (atoms.weights > 0)).astype(np.float32))
    unary = prior.times(division.likelihood(division.part_mixture(mixture)[0], values, prior, division.part_of_atom))
    nodes, strength = fit.atlas.nodes.nearest(fit.atlas_points[rows]), division.settings.mrf_strength or 0
    field = Field.of(fit.atlas, division.problem.voxels.boxed(rows), nodes, fit.warp.matrix, "anisotropic", strength)
    return Outcome(
        field.solve(unary)[1].regrouped(division.child_of_atom, min(SLOTS, children)), values, mixture, iterations
    )


def _outcome(division: Division, dense: np.ndarray) -> Outcome:
    every = np.arange(dense.shape[1], dtype=np.uint16)
    weights = Candidates.of_all(np.ascontiguousarray(dense, np.float32))
    return Outcome(weights.regrouped(every, min(SLOTS, len(every))), division.region.values, division.region.mixture)


def _by_kernel_mixture(division: Division) -> Outcome:
    """Lee's classifier on the most influential channel. EM's first weights tell which component is which child."""
    region, children = division.region, len(division.node.children)
    guide = hierarchical_weights(division, region.mixture, region.values).summed(np.arange(children), children)
    values = region.values[:, division.channel_influence.sum(axis=0).argmax()]
    shown = ~np.isnan(values)
    sure = shown & (region.weight > 0.5)
    if sure.sum() >= 100:
        model = kernel_mixture(values[sure], guide[sure].argmax(axis=1), children, f'node "{division.node.name}"')
        guide[shown] = model.probabilities(values[shown])
    return _outcome(division, guide)


def _by_callable(classifier: Classifier, division: Division) -> Outcome:
    problem, region, node = division.problem, division.region, division.node
    prior = division.prior(region.rows).summed(division.child_of_part, len(node.children)) + np.float32(1e-20)
    prior /= prior.sum(axis=1, keepdims=True)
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
    return _outcome(division, np.where(total > 0, weights / np.where(total > 0, total, 1), prior))
