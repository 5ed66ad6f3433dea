"""One node's task: its region, and the priors and intensity models of its children under its influence parameters."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hierseg.core.sparse import Candidates
from hierseg.intensity.mixture import Mixture
from hierseg.methods.tree.problem import Problem
from hierseg.methods.tree.spec import Node, Settings

SLOTS = 4
"""How many children a voxel's probability is shared among."""


@dataclass(frozen=True, eq=False)
class Region:
    rows: np.ndarray  # of the problem's voxels, in rising order
    weight: np.ndarray  # the probability that each belongs to the node
    values: np.ndarray  # (rows, channels), with the bias found so far removed
    mixture: Mixture  # the intensity models found so far


@dataclass(frozen=True, eq=False)
class Outcome:
    weights: Candidates  # over the children: Pohl's hierarchical weights (eq. 7)
    values: np.ndarray
    mixture: Mixture
    iterations: int = 0


@dataclass(frozen=True, eq=False)
class Division:
    """Atoms of one child that share an intensity class form a part. EM works on parts."""

    problem: Problem
    node: Node
    settings: Settings
    region: Region
    emsegment: bool

    @cached_property
    def child_of_atom(self) -> np.ndarray:
        """One past the last child for an atom outside the node."""
        owner = np.full(len(self.problem.class_of), len(self.node.children))
        for number, child in enumerate(self.node.children):
            owner[self.problem.atoms(child)] = number
        return owner

    @cached_property
    def _parts(self) -> tuple[np.ndarray, np.ndarray]:
        inside = self.child_of_atom < len(self.node.children)
        pairs, which = np.unique(np.c_[self.child_of_atom, self.problem.class_of][inside], axis=0, return_inverse=True)
        part_of_atom = np.zeros(len(inside), int)
        part_of_atom[inside] = which.ravel()
        return pairs, part_of_atom

    @property
    def child_of_part(self) -> np.ndarray:
        return self._parts[0][:, 0]

    @property
    def class_of_part(self) -> np.ndarray:
        return self._parts[0][:, 1]

    @cached_property
    def prior_influence(self) -> np.ndarray:
        own = [child.role.prior_influence for child in self.node.children]
        return np.array([self.settings.prior_influence if value is None else value for value in own], np.float32)

    @cached_property
    def channel_influence(self) -> np.ndarray:
        """(children, channels)"""
        own = [child.role.channel_influence or self.settings.channel_influence for child in self.node.children]
        return np.array([[1.0 if weights is None else weights[c] for c in self.problem.channels] for weights in own])

    @cached_property
    def child_weight(self) -> np.ndarray:
        weights = np.array([child.role.weight for child in self.node.children], np.float32)
        return weights / max(weights.max(), 1e-9)

    @cached_property
    def _leaf_shares(self) -> np.ndarray:
        """For each part, its share of eq. 11's stationary prior, in which every leaf counts the same."""
        leaves, shares = self.node.leaves(), np.zeros(len(self.child_of_part), np.float32)
        for leaf in leaves:
            parts = np.unique(self.part_of_atom[self.problem.atoms(leaf)])
            shares[parts] += 1 / len(parts) / len(leaves)
        return shares

    def atom_prior(self, rows: np.ndarray) -> Candidates:
        """The spatial priors at some of the problem's rows, with 0 for atoms outside the node."""
        prior = self.problem.prior.subset(rows)
        np.multiply(prior.weights, (self.child_of_atom < len(self.node.children)).take(prior.labels), out=prior.weights)
        heed = float(self.channel_influence.min())
        if (
            self.problem.local is not None and heed
        ):  # knowledge of both place and intensity, so it needs both influences
            ratio = self.problem.local.take(rows, axis=0)
            np.multiply(prior.weights, ratio if heed == 1 else ratio**heed, out=prior.weights)
        return prior

    def prior(self, rows: np.ndarray) -> Candidates:
        """Eq. 11 for the parts. It is sparse only while every child follows the atlas alone."""
        atoms, child, parts = self.atom_prior(rows), self.child_of_part, len(self.child_of_part)
        influence, weight = self.prior_influence[child], self.child_weight[child]
        if (influence == 1).all() and not self.emsegment:
            prior = atoms.regrouped(self.part_of_atom, min(parts, atoms.labels.shape[1]))
            prior.weights[prior.weights[:, 0] == 0, 0] = (
                1e-6  # only a parent that doubted the atlas hands such a voxel down
            )
            return prior if (weight == 1).all() else Candidates(prior.labels, prior.weights * weight[prior.labels])
        spatial, stationary = atoms.summed(self.part_of_atom, parts), self._leaf_shares
        if self.emsegment:  # there, each leaf takes the prior of its whole child, and the stationary prior is 1
            spatial, stationary = (
                np.einsum("np,pq->nq", spatial, (child[:, None] == child).astype(np.float32)),
                np.ones_like(weight),
            )
        mixed = weight * ((1 - influence) * stationary + influence * spatial + np.float32(1e-9))
        return Candidates.of_all(mixed / mixed.sum(axis=1, keepdims=True))

    def seen(self, values: np.ndarray) -> np.ndarray:
        """The values, without the channels that no child heeds."""
        unused = ~self.channel_influence.any(axis=0)
        return np.where(unused, np.float32(np.nan), values) if unused.any() else values

    @cached_property
    def _overall(self) -> tuple[np.ndarray, np.ndarray]:
        some = np.ma.masked_invalid(self.region.values[:: 1 + len(self.region.rows) // 50_000].astype(float))
        return some.mean(axis=0).filled(0), some.var(axis=0).filled(1) + 1e-6

    def part_mixture(self, mixture: Mixture) -> tuple[Mixture, np.ndarray]:
        """Eq. 10 for continuous weights, and which of the classes' components each of its own is.

        A channel at influence z has its noise raised by (1 / z - 1) times its variance over the region, so it fades
        smoothly and is gone at 0. EMSegment divided a channel's deviation by z, and its tasks are tuned to that.
        """
        parts, source = mixture.select(self.class_of_part)
        if (self.channel_influence == 1).all():
            return parts, source
        influence, (mean, variance) = self.channel_influence[self.child_of_part[parts.owner]], self._overall
        deaf, safe, identity = influence == 0, np.where(influence == 0, 1, influence), np.eye(parts.channels)
        if self.emsegment:
            covariance = parts.covariance / (safe[:, :, None] * safe[:, None])
        else:
            noise = (1 / safe - 1) * variance
            covariance = parts.covariance + noise[:, None] * identity
            parts = replace(parts, outlier=parts.outlier / np.sqrt(1 + 2 * np.pi * noise.max(axis=0)).prod())
        covariance = np.where(deaf[:, :, None] | deaf[:, None], variance * identity, covariance)
        return replace(parts, mean=np.where(deaf, mean, parts.mean), covariance=covariance), source

    def likelihood(self, parts: Mixture, values: np.ndarray, prior: Candidates, part_of: np.ndarray) -> np.ndarray:
        seen = self.seen(values)
        chance = parts.likelihood(seen, prior, part_of.astype(np.uint16))
        if seen is not values:  # what only the ignored channels show is unseen, not masked
            chance[np.isnan(seen).all(axis=1) & ~np.isnan(values).all(axis=1)] = 1
        return chance

    @property
    def part_of_atom(self) -> np.ndarray:
        return self._parts[1]
