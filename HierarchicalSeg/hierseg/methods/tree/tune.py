"""Choosing influence parameters from traced scans: each node takes the values under which its leaves match best."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from hierseg.core.run import advance
from hierseg.methods.tree.classifiers import Divider
from hierseg.methods.tree.descend import Solved
from hierseg.methods.tree.division import Division, Territory
from hierseg.methods.tree.problem import Problem
from hierseg.methods.tree.rerun import segment_tree
from hierseg.methods.tree.settings import TREE
from hierseg.methods.tree.spec import Node, Settings, Tree, channel_weights
from hierseg.methods.tree.traced import Marker, leaf_probabilities, traced_leaves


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
            marker = Marker.of(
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
