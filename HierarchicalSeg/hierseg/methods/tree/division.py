"""How one node of the tree divides its voxels among its children: their priors and their intensity models.

Equations are those of Pohl et al. (2007). Two terms are used throughout.

- An atom is the smallest thing that has a spatial prior. It is usually one label of the atlas, such as the left cortex.
- A part is a group of atoms that EM need not tell apart, because they belong to the same child and have the same
  intensity model. Under a child "Grey matter", the left and the right cortex form one part, and the two thalami another.

EM estimates each part's probability at each voxel. A child's probability is the sum over its parts.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hierseg.core.sparse import Candidates
from hierseg.intensity.mixture import Mixture
from hierseg.kernels import sparse
from hierseg.methods.tree.problem import Problem
from hierseg.methods.tree.spec import Node, Settings, channel_weights

SLOTS = 4
"""How many children a voxel's probability is shared among."""
_LEAST_PRIOR = 1e-9


@dataclass(frozen=True, eq=False)
class Territory:
    """The voxels that a parent handed down to a node, with what has been learnt about them so far."""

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
    """One node with its voxels and its settings."""

    problem: Problem
    node: Node
    settings: Settings
    region: Territory
    emsegment: bool

    @cached_property
    def child_of_atom(self) -> np.ndarray:
        """The index of the child that holds each atom. An atom outside this node gets the number of children."""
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
        given = [child.role.prior_influence for child in self.node.children]
        return np.array([self.settings.prior_influence if value is None else value for value in given], np.float32)

    @cached_property
    def channel_influence(self) -> np.ndarray:
        """(children, channels)"""
        given = [child.role.channel_influence or self.settings.channel_influence for child in self.node.children]
        channels = self.problem.channels
        return np.array([channel_weights(weights, channels[-1] + 1) for weights in given])[:, channels]

    @property
    def has_one_class(self) -> bool:
        return len(set(self.class_of_part)) == 1

    @cached_property
    def parts_look_alike(self) -> bool:
        """Whether one intensity model serves all the parts, as it does the regions of the cortex."""
        return self.has_one_class and bool((self.channel_influence == self.channel_influence[0]).all())

    @cached_property
    def child_weight(self) -> np.ndarray:
        weights = np.array([child.role.weight for child in self.node.children], np.float32)
        return weights / max(weights.max(), 1e-9)

    @cached_property
    def _atom_weight(self) -> np.ndarray:
        return np.append(self.child_weight, np.float32(0))[self.child_of_atom]

    @cached_property
    def _vote_share(self) -> float:
        """How much of the spatial prior is the training scans' vote, and not the atlas's statistics.

        The vote is based on the first channel and is nearly always decisive, so it would override a node that was told to
        ignore that channel or the prior. Its share is therefore the product of those two influences.
        """
        fit = self.problem.fit
        if fit and fit.fused:
            return float(self.prior_influence.min() * self.channel_influence[:, 0].min())
        return 1.0

    def _spatial(self, rows: np.ndarray, local: bool) -> Candidates:
        """Each atom's spatial prior (eq. 11), multiplied by its child's weight. Atoms outside the node get 0."""
        problem, share = self.problem, self._vote_share
        prior, heed = problem.prior.subset(rows), float(self.channel_influence.min())
        if local and problem.local is not None and heed:
            ratio = problem.local.take(rows, axis=0)
            if heed != 1:
                ratio = ratio**heed
            np.multiply(prior.weights, ratio, out=prior.weights)
        if share < 1:
            plain = problem.unfused.subset(rows)
            weights = np.hstack([np.float32(share) * prior.weights, np.float32(1 - share) * plain.weights])
            prior = Candidates(np.hstack([prior.labels, plain.labels]), weights)
        totals = np.empty(len(rows), np.float32)
        sparse.scale(prior.labels, prior.weights, self._atom_weight, totals)
        # A parent that doubts the atlas can hand down voxels where the atlas has none of this node's atoms.
        lost = np.flatnonzero(totals < _LEAST_PRIOR)
        if len(lost):
            prior.labels[lost, 0] = problem.reach.nearest(rows[lost], np.flatnonzero(self._atom_weight))
            prior.weights[lost, 0] = _LEAST_PRIOR
        return prior

    def _stationary(self, column_of: np.ndarray, columns: int) -> np.ndarray:
        """The uniform term of eq. 11, as (places, columns). All leaves that can lie at a place are equally likely there."""
        reach, leaves = self.problem.reach, self.node.leaves()
        table = np.zeros((columns, len(reach.nearness)), np.float32)
        for leaf in leaves:
            atoms = self.problem.atoms(leaf)
            child = self.child_of_atom[atoms[0]]
            if size := self.child_weight[child] * (1 - self.prior_influence[child]) / len(leaves):
                for atom, share in zip(atoms, reach.shares(atoms).T, strict=True):
                    table[column_of[atom]] += size * share
        return np.ascontiguousarray(table.T)

    @cached_property
    def _stationary_parts(self) -> np.ndarray:
        return self._stationary(self.part_of_atom, len(self.child_of_part))

    @cached_property
    def _stationary_atoms(self) -> np.ndarray:
        return self._stationary(np.arange(len(self.child_of_atom)), len(self.child_of_atom))

    def prior(self, rows: np.ndarray, *, local: bool = True, of_atoms: bool = False) -> Candidates:
        """Eq. 11 at some of the problem's rows x, for the parts or the atoms a. Each row sums to 1.

            P(a | x) = weight[a] ((1 - influence[a]) reach[x, a] / leaves + influence[a] atlas[x, a]), normalised over a

        The paper's reach is 1 everywhere; see `reach.py` for ours. With `local`, the atlas's term also carries how much better
        its local Gaussians explain the voxel than the class's own Gaussian does. That belongs to the likelihood, but only as far
        as the atlas is trusted.
        """
        if of_atoms:
            column_of, columns = np.arange(len(self.child_of_atom)), len(self.child_of_atom)
        else:
            column_of, columns = self.part_of_atom, len(self.child_of_part)
        if self.emsegment:
            return self._emsegment_prior(rows)
        spatial = self._spatial(rows, local)
        if (self.prior_influence == 1).all():
            return spatial.regrouped(column_of, min(columns, spatial.labels.shape[1]))
        influence = np.append(np.maximum(self.prior_influence, _LEAST_PRIOR), 0).astype(np.float32)[self.child_of_atom]
        if of_atoms:
            stationary = self._stationary_atoms
        else:
            stationary = self._stationary_parts
        places, mixed = self.problem.reach.place_of[rows], np.empty((len(rows), columns), np.float32)
        sparse.mix(spatial.labels, spatial.weights, influence, column_of.astype(np.uint16), stationary, places, mixed)
        return Candidates.of_all(mixed)

    def _emsegment_prior(self, rows: np.ndarray) -> Candidates:
        """In EMSegment each leaf takes the prior of its whole child, and the stationary prior is 1 everywhere."""
        child, children = self.child_of_part, len(self.node.children)
        spatial = self.problem.prior.subset(rows).summed(self.child_of_atom, children + 1)[:, child]
        influence = self.prior_influence[child]
        mixed = self.child_weight[child] * (1 - influence + influence * spatial + np.float32(1e-9))
        return Candidates.of_all(np.ascontiguousarray(mixed / mixed.sum(axis=1, keepdims=True)))

    def seen(self, values: np.ndarray) -> np.ndarray:
        """The values, without the channels that have no influence on any child."""
        unused = ~self.channel_influence.any(axis=0)
        if unused.any():
            return np.where(unused, np.float32(np.nan), values)
        return values

    @cached_property
    def _overall(self) -> tuple[np.ndarray, np.ndarray]:
        some = np.ma.masked_invalid(self.region.values[:: 1 + len(self.region.rows) // 50_000].astype(float))
        return some.mean(axis=0).filled(0), some.var(axis=0).filled(1) + 1e-6

    def part_mixture(self, mixture: Mixture) -> tuple[Mixture, np.ndarray]:
        """Each part's intensity model under the channel influences (eq. 10), and each component's index in `mixture`.

        The paper only switches channels on or off. Here a channel with influence z gets extra noise, of (1 / z - 1) times
        its variance over the node's voxels, so it fades smoothly and has no effect at 0. EMSegment divided the channel's
        standard deviation by z instead, and that rule is kept for its tasks.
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

    @cached_property
    def trust(self) -> float:
        """How far the learnt classifiers decide for this node, from 0 to 1.

        They know nothing of leaves with their own priors, and EMSegment's prior leaves them out.
        """
        fit = self.problem.fit
        if not (fit and fit.classified) or self.problem.brought is not None or self.emsegment:
            return 0.0
        return float(self.prior_influence.min() * self.channel_influence.min())

    def decided(self, rows: np.ndarray) -> np.ndarray:
        """A mask of those of the problem's rows whose shares come from classifiers that the node trusts at all."""
        fit = self.problem.fit
        if self.trust and fit and fit.classified:
            return fit.classified.decided.take(rows)
        return np.zeros(len(rows), bool)

    @cached_property
    def _fitted_parts(self) -> Mixture:
        return self.part_mixture(self.problem.mixture)[0]

    def likelihood(
        self, parts: Mixture, rows: np.ndarray, values: np.ndarray, prior: Candidates, part_of: np.ndarray
    ) -> np.ndarray:
        """Like `prior.weights`, under the Gaussians `parts` and for the `values` that EM has left at some of the problem's rows.

        The classifiers' finding stands in `prior` as a ratio to the fit's Gaussians. Times any others, it would be distorted. So
        where they decide, the likelihood is fitted ** trust * learnt ** (1 - trust).
        """
        decided = self.decided(rows)
        if not decided.any():
            return self._density(parts, values, prior, part_of)
        likelihood = np.ones_like(prior.weights)
        learnt = np.flatnonzero(~decided | (self.trust < 1))
        likelihood[learnt] = self._density(parts, values[learnt], prior.subset(learnt), part_of)
        at = np.flatnonzero(decided)
        fitted = self._density(self._fitted_parts, self.problem.values[rows[at]], prior.subset(at), part_of)
        if self.trust < 1:
            fitted = fitted**self.trust * likelihood[at] ** (1 - self.trust)
        likelihood[at] = fitted
        return likelihood

    def _density(self, parts: Mixture, values: np.ndarray, prior: Candidates, part_of: np.ndarray) -> np.ndarray:
        seen = self.seen(values)
        likelihood = parts.likelihood(seen, prior, part_of.astype(np.uint16))
        if seen is not values:  # a voxel that only the ignored channels show is missing data, and not masked background
            likelihood[np.isnan(seen).all(axis=1) & ~np.isnan(values).all(axis=1)] = 1
        return likelihood

    @property
    def part_of_atom(self) -> np.ndarray:
        return self._parts[1]
