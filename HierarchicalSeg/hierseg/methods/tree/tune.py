"""Choosing influence parameters from traced scans: each node takes the values under which its leaves match best."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hierseg.core.run import advance
from hierseg.core.sparse import Candidates
from hierseg.methods.tree.classifiers import Divider
from hierseg.methods.tree.descend import Solved
from hierseg.methods.tree.division import Division, Territory
from hierseg.methods.tree.problem import Problem
from hierseg.methods.tree.rerun import segment_tree
from hierseg.methods.tree.settings import TREE
from hierseg.methods.tree.spec import Node, Settings, Tree, channel_weights

UNKNOWN = -(2**31)  # in place of a traced number that the tree does not have


@dataclass
class Tuner:
    """Scans are scored one at a time. Each parameter is tried on its own, with the rest of the tree as it is."""

    tree: Tree
    channels: int
    dividers: Mapping[str, Divider]
    scores: dict[tuple[str, Settings], list[float]] = field(default_factory=lambda: defaultdict(list))

    def trials(self, settings: Settings) -> Iterator[Settings]:
        yield Settings()
        yield from (
            Settings(prior_influence=value)
            for value in TREE.tried_prior_influences
            if value != settings.prior_influence
        )
        yield from (
            Settings(mrf_strength=value) for value in TREE.tried_mrf_strengths if value != settings.mrf_strength
        )
        weights = channel_weights(settings.channel_influence, self.channels)
        if self.channels == 1:
            return
        for channel in range(self.channels):
            for value in {0.0, 0.3, 1.0} - {weights[channel]}:
                yield Settings(channel_influence=(*weights[:channel], value, *weights[channel + 1 :]))

    def score(self, problem: Problem, traced: np.ndarray) -> None:
        """`traced` holds the expert's label number at each of the problem's voxels."""
        inner = [x for x, _ in segment_tree(self.tree, problem, self.dividers).walk() if len(x.children) > 1]
        leaves = self.tree.root.leaves()
        odds, truth = leaf_probabilities(problem, leaves), traced_leaves(leaves, traced)
        for number, solved in enumerate(inner):
            sure = solved.region.weight > 0.5
            region = Territory(
                solved.region.rows[sure], solved.region.weight[sure], solved.region.values[sure], solved.region.mixture
            )
            marker = _Marker.of(
                solved.node, leaves, odds.subset(region.rows), truth[region.rows], problem.scans.grid.voxel_mm3
            )
            if marker.has_a_border:
                for trial in self.trials(solved.settings):
                    self.scores[solved.node.name, trial].append(
                        marker.dice(self._children(problem, solved, trial, region))
                    )
            advance((number + 1) / len(inner))

    def _children(self, problem: Problem, solved: Solved, trial: Settings, region: Territory) -> np.ndarray:
        """The child that each voxel goes to under the trial's settings."""
        settings = trial.within(solved.settings)
        division = Division(problem, solved.node, settings, region, self.tree.convention == "emsegment")
        return self.dividers[str(settings.classifier)](division).weights.best()

    def tuned(self, node: Node, inherited: Settings) -> Node:
        """With the three parameters written on every inner node, so that none inherits another's choice."""
        if not node.children:
            return node
        settings = node.settings.within(inherited)
        means = {trial: np.mean(scores) for (name, trial), scores in self.scores.items() if name == node.name}
        chosen = {}
        for parameter in ("prior_influence", "mrf_strength", "channel_influence"):
            better = [
                t for t in means if getattr(t, parameter) is not None and means[t] > means[Settings()] + TREE.least_gain
            ]
            if better:
                winner = max(better, key=means.__getitem__)
            else:
                winner = settings
            chosen[parameter] = getattr(winner, parameter)
        if self.channels > 1:
            chosen["channel_influence"] = chosen["channel_influence"] or (1.0,) * self.channels
        children = tuple(self.tuned(child, settings) for child in node.children)
        return replace(node, settings=replace(node.settings, **chosen), children=children)


@dataclass(frozen=True, eq=False)
class _Marker:
    """Scores a node's division by its leaves. Its children's own Dice would not show the harm to a small structure in a large child."""

    known: np.ndarray  # a mask of the node's voxels that were traced as one of its leaves
    truth: np.ndarray  # (known voxels) that leaf
    leaf_within: np.ndarray  # (children, known voxels) each child's likeliest leaf
    scored: np.ndarray  # the leaves that are large enough for their Dice to count
    has_a_border: bool  # whether those lie in more than one child

    @classmethod
    def of(cls, node: Node, leaves: Sequence[Node], odds: Candidates, truth: np.ndarray, voxel_mm3: float) -> "_Marker":
        """`odds` and `truth` number the tree's `leaves`, at the node's voxels."""
        holder = {leaf.name: number for number, child in enumerate(node.children) for leaf in child.leaves()}
        child_of = np.array([*(holder.get(leaf.name, -1) for leaf in leaves), -1])
        known = child_of[truth] >= 0
        odds, truth, within = odds.subset(known), truth[known], []
        for child in range(len(node.children)):
            own = odds.times((child_of == child)[odds.labels])
            within.append(np.where(own.weights.any(axis=1), own.best(), (child_of == child).argmax()).astype(np.uint16))
        scored = np.flatnonzero(np.bincount(truth) * voxel_mm3 >= TREE.least_tuned_mm3)
        return cls(known, truth, np.array(within), scored, len(set(child_of[scored])) > 1)

    def dice(self, children: np.ndarray) -> float:
        """The mean over the scored leaves, if each of the node's voxels goes to this child."""
        found = np.take_along_axis(self.leaf_within, children[self.known][None], axis=0)[0]
        got, wanted, both = (
            np.bincount(x, minlength=self.scored.max() + 1)[self.scored]
            for x in (found, self.truth, found[found == self.truth])
        )
        return float(np.mean(2 * both / (got + wanted)))


def leaf_probabilities(problem: Problem, leaves: Sequence[Node]) -> Candidates:
    """At the problem's voxels, without EM, neighbours or the nodes' weights."""
    leaf_of = np.zeros(len(problem.class_of), int)
    for number, leaf in enumerate(leaves):
        leaf_of[problem.atoms(leaf)] = number
    if problem.local is None:
        prior = problem.prior
    else:
        prior = problem.prior.times(problem.local)
    support = problem.mixture.likelihood(problem.values, prior, problem.class_of.astype(np.uint16))
    return prior.times(support).regrouped(leaf_of, TREE.tuning_slots)


def traced_leaves(leaves: Sequence[Node], traced: np.ndarray) -> np.ndarray:
    """The leaf that each traced number falls under, or len(leaves) if none does."""
    numbers, where = np.unique(traced, return_inverse=True)
    owner = {n: at for at, leaf in enumerate(leaves) for n in leaf.labels or (leaf.id,)}
    return np.array([owner.get(int(number), len(leaves)) for number in numbers], int)[where]


def completed(problem: Problem, traced: np.ndarray, structures: Collection[int]) -> np.ndarray:
    """The tracing with each untraced voxel given the likeliest atlas label that is not among the traced `structures`."""
    assert problem.fit
    ids = np.full(len(problem.class_of), UNKNOWN)
    ids[: len(problem.fit.atlas.table)] = [label.id for label in problem.fit.atlas.table]
    rows = np.flatnonzero(traced == 0)
    prior = problem.prior.subset(rows)
    joint = prior.weights * problem.mixture.likelihood(problem.values[rows], prior, problem.class_of.astype(np.uint16))
    joint *= ~np.isin(ids, list(structures))[prior.labels]
    whole = traced.copy()
    whole[rows] = np.where(joint.any(axis=1), ids[Candidates(prior.labels, joint).best()], UNKNOWN)
    return whole
