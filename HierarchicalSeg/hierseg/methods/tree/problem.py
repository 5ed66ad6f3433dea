"""What a tree is solved on: voxels, their values, and the prior and intensity class of each atom.

An atom is the smallest thing that has a prior: one of the atlas's labels, or a leaf with a prior volume of its own.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hierseg.core.grid import Samples
from hierseg.core.sparse import Candidates
from hierseg.fit.likelihood import local_ratio
from hierseg.fit.model import Fit
from hierseg.fit.quality import Quality
from hierseg.fit.scans import Scans
from hierseg.fit.weights import weighted
from hierseg.intensity.mixture import Mixture
from hierseg.intensity.settings import INTENSITY
from hierseg.methods.tree.own_priors import own_priors
from hierseg.methods.tree.reach import Reach
from hierseg.methods.tree.spec import Gaussian, Node, Tree

_LOG_OUTLIER = 1e-30  # The outlier density for EMSegment tasks. It is all but zero, since EMSegment had none.


@dataclass(frozen=True, eq=False)
class Problem:
    scans: Scans
    channels: list[int]  # which of the user's scans the channels are
    voxels: Samples
    values: np.ndarray  # (voxels, channels)
    prior: Candidates  # over atoms; a voxel's weights need not sum to 1
    atom_of: dict[int | str, int]  # by atlas label number, or by the name of a leaf with its own prior
    class_of: np.ndarray  # (atoms)
    mixture: Mixture
    constrain: Callable[[Mixture], Mixture]  # restores what an M-step may not change
    shows_bias: np.ndarray  # (classes)
    quality: Quality | None
    fit: Fit | None  # of the atlas whose labels the tree names
    local: np.ndarray | None = None  # like `prior`: what the atlas's local intensity models add to the classes' own
    weights: np.ndarray | None = None  # (atlas labels) the atlas weights that `prior` holds
    brought: np.ndarray | None = None  # (voxels, leaves) the priors that leaves bring beside an atlas

    @cached_property
    def unfused(self) -> Candidates:
        """The prior without the training scans' vote, which has seen the first channel."""
        assert self.fit and self.weights is not None
        prior = weighted(self.fit.atlas_prior(), self.weights / self.fit.weights)
        if self.brought is None:
            return prior
        return _beside(prior, self.brought, len(self.weights))

    @cached_property
    def expected_mm3(self) -> np.ndarray:
        """(atoms) The volume of each one's prior."""
        return self.prior.totals(len(self.class_of)) * self.scans.grid.voxel_mm3

    @cached_property
    def reach(self) -> Reach:
        sides = np.zeros(len(self.class_of), int)
        if self.fit:
            for atom, label in enumerate(self.fit.atlas.table):
                sides[atom] = {"left": -1, "right": 1}.get(label.side, 0)
        if self.fit and self.fit.fused:
            prior = self.unfused
        else:
            prior = self.prior
        return Reach.of(self.voxels, prior, sides)

    def atoms(self, node: Node) -> list[int]:
        return [self.atom_of[key] for leaf in node.leaves() for key in leaf.labels or (leaf.name,)]  # type: ignore[index]


def problem_key(tree: Tree) -> object:
    """Two trees with the same key pose the same problem on the same scans."""
    special = [
        (x.name, x.prior, x.intensity, x.labels, x.atlas_weight)
        for x in tree.root.leaves()
        if x.intensity or x.atlas_weight or not x.labels
    ]
    return replace(tree, root=Node(""), hand_down="soft"), special


def atlas_problem(tree: Tree, fit: Fit, quality: Quality, channels: list[int]) -> Problem:
    """Leaves with priors of their own take their share of each voxel from the atlas's labels."""
    atlas, appearance = fit.atlas, fit.appearance
    atom_of: dict[int | str, int] = {label.id: n for n, label in enumerate(atlas.table)}
    class_of, with_priors = atlas.classes.of_label.copy(), [leaf for leaf in tree.root.leaves() if not leaf.labels]
    mixture, weights, brought, local = appearance.mixture, _atlas_weights(tree, fit), None, local_ratio(fit)
    prior = fit.prior
    if (weights != fit.weights).any():
        prior = Candidates(prior.labels, prior.weights * (weights / fit.weights).astype(np.float32)[prior.labels])
        prior.weights[:] /= np.maximum(np.einsum("ns->n", prior.weights), 1e-20)[:, None]
    if with_priors:
        brought, _ = own_priors(tree, with_priors, fit.scans, fit.voxels)
        mixture = mixture.joined(_learnt(fit.corrected, Candidates.of_all(brought), logarithmic=False))
        prior = _beside(prior, brought, len(atlas.table))
        if local is not None:
            local = np.hstack([local, np.ones_like(brought)])
        atom_of |= {leaf.name: len(class_of) + n for n, leaf in enumerate(with_priors)}
        class_of = np.append(class_of, np.arange(len(with_priors)) + len(atlas.classes))
    learnt = len(mixture.owner)
    for leaf in tree.root.leaves():
        if leaf.intensity:
            atoms = [atom_of[key] for key in leaf.labels or (leaf.name,)]  # type: ignore[index]
            class_of[atoms] = mixture.classes
            mixture = mixture.joined(_given(leaf.intensity, channels, fit.scans))
            if local is not None:
                local[np.isin(prior.labels, atoms)] = 1
    start, known = mixture, np.arange(len(atlas.classes))

    def constrain(new: Mixture) -> Mixture:
        rest = new.select(np.arange(len(known), new.classes))[0]
        whole = appearance.constrained(new.select(known)[0]).joined(rest)
        return _holding(whole, start, np.arange(len(start.owner)) >= learnt)

    shows_bias = np.append(atlas.classes.solid, np.zeros(mixture.classes - len(known), bool))
    return Problem(
        fit.scans,
        channels,
        fit.voxels,
        fit.corrected,
        prior,
        atom_of,
        class_of,
        mixture,
        constrain,
        shows_bias,
        quality,
        fit,
        local,
        weights,
        brought,
    )


def _atlas_weights(tree: Tree, fit: Fit) -> np.ndarray:
    """Each label's weight. The atlas's weights apply only to T1 scans, but one that the tree changed applies to all."""
    weights, wanted = fit.weights.copy(), {n: leaf.atlas_weight for leaf in tree.root.leaves() for n in leaf.labels}
    for index, label in enumerate(fit.atlas.table):
        if (weight := wanted.get(label.id)) and weight != label.weight:
            weights[index] = weight
    return weights


def _beside(prior: Candidates, brought: np.ndarray, first: int) -> Candidates:
    """Add the priors that some leaves bring (voxels, leaves), as the atoms from `first` on. The atlas shares what is left."""
    room, extra = np.maximum(0, 1 - brought.sum(axis=1, keepdims=True)), Candidates.of_all(brought)
    return Candidates(
        np.hstack([prior.labels, extra.labels + np.uint16(first)]), np.hstack([prior.weights * room, brought])
    )


def prior_problem(tree: Tree, scans: Scans, channels: list[int]) -> Problem:
    """For a tree whose leaves all bring their own priors. It covers the whole scan."""
    leaves, logarithmic = tree.root.leaves(), tree.convention == "emsegment"
    voxels = Samples.within(_boxed(tree, scans), scans.grid.spacing_mm)
    weights, quality = own_priors(tree, leaves, scans, voxels)
    values = np.nan_to_num(voxels.read(scans.values))
    if logarithmic:
        values = np.log1p(np.maximum(0, _in_own_units(tree, values, scans, channels))).astype(np.float32)
    prior = Candidates.of_all(weights)
    learnt = _learnt(values, prior, logarithmic)
    parts = []
    for number, leaf in enumerate(leaves):
        if not leaf.intensity:
            parts.append(learnt.select(np.array([number]))[0])
        elif logarithmic:
            parts.append(_given(leaf.intensity, channels, None))
        else:
            parts.append(_given(leaf.intensity, channels, scans))
    start = replace(learnt.select(np.empty(0, int))[0], outlier=learnt.outlier)
    for part in parts:
        start = start.joined(part)
    fixed = np.array([leaf.intensity is not None for leaf in leaves])[start.owner]
    atom_of: dict[int | str, int] = {leaf.name: n for n, leaf in enumerate(leaves)}
    shows_bias = np.array([bool(leaf.id) for leaf in leaves])
    if tree.normalise_to and any(tree.normalise_to) and fixed.all() and tree.root.settings.bias_correction:
        values -= _constant_bias(start, values, prior, weights[:, ~shows_bias].sum(axis=1) < 0.1 * weights.sum(axis=1))
    return Problem(
        scans, channels, voxels, values, prior, atom_of, np.arange(len(leaves)), start,
        lambda new: _holding(new, start, fixed), shows_bias, quality, None,
    )  # fmt: skip


def _constant_bias(mixture: Mixture, values: np.ndarray, prior: Candidates, inside: np.ndarray) -> np.ndarray:
    """The shift of each channel's logarithm under which a task's stored Gaussians explain the voxels `inside` best.

    Scaling by the head's mean can miss by a third, and the few iterations that tasks ask for do not make that up.
    """
    rows = np.flatnonzero(inside)[:: 1 + np.count_nonzero(inside) // 5000]
    some, their_prior, shift = values[rows], prior.subset(rows), np.zeros(values.shape[1], np.float32)
    wide = replace(mixture, covariance=mixture.covariance + 0.01 * np.eye(len(shift)))
    if not len(rows):
        return shift
    for axis in np.tile(np.eye(len(shift), dtype=np.float32), (3, 1)):
        trials = shift + np.linspace(-0.3, 0.3, 31, dtype=np.float32)[:, None] * axis
        shift = max(trials, key=lambda trial: wide.expect(some - trial, their_prior).log_evidence)
    return shift


def _holding(new: Mixture, start: Mixture, fixed: np.ndarray) -> Mixture:
    mean = np.where(fixed[:, None], start.mean, new.mean)
    return replace(
        new, mean=mean, covariance=np.where(fixed[:, None, None], start.covariance, new.covariance), blank=start.blank
    )


def _learnt(values: np.ndarray, prior: Candidates, logarithmic: bool) -> Mixture:
    """A Gaussian for each column of the prior, from the voxels where it is near its highest."""
    some = np.arange(0, len(values), 1 + len(values) // 300_000)
    sharp = Candidates.of_all((prior.weights[some] / np.maximum(prior.weights.max(axis=0), 1e-6)) ** 6)
    flat = replace(Mixture.flat(sharp.labels.shape[1], values.shape[1]), outlier=0)
    flat = replace(flat, covariance=100 * flat.covariance)
    found = flat.expect(values[some], sharp, sharp.weights.sum(axis=1))
    mixture = flat.maximised(found, inertia=1e-6)
    if logarithmic:
        outlier = _LOG_OUTLIER
    else:
        outlier = INTENSITY.outlier_density
    return replace(mixture, outlier=outlier, logarithmic=logarithmic)


def _given(gaussian: Gaussian, channels: list[int], scans: Scans | None) -> Mixture:
    """With `scans`, the Gaussian is in their own units, and is brought to the standard scale."""
    mean, covariance = np.array(gaussian.mean)[channels], np.array(gaussian.covariance)[np.ix_(channels, channels)]
    if scans:
        mean, covariance = (mean - scans.offsets) / scans.gains, covariance / np.outer(scans.gains, scans.gains)
    return Mixture(np.zeros(1, int), np.ones(1), mean[None], covariance[None], np.full(1, 1e-4))


def _in_own_units(tree: Tree, values: np.ndarray, scans: Scans, channels: list[int]) -> np.ndarray:
    unscaled = values * scans.gains + scans.offsets
    for column, channel in enumerate(channels):
        if tree.normalise_to and (wanted := tree.normalise_to[channel]):
            unscaled[:, column] *= wanted / head_mean(unscaled[:, column])
    return unscaled


def head_mean(values: np.ndarray) -> float:
    """The mean that EMSegment scales by, and for which a task's stored intensities were therefore made.

    A window a fifth as wide as the histogram slides up from the air's peak until it gains three times running. The mean is of the values
    between that window's start and the brightest hundredth.
    """
    top = np.percentile(values, 99)
    if 50 < top < 50_000:  # EMSegment counts whole numbers
        width = 1
    else:
        width = top / 300
    edges = (np.arange(int(top / width) + 2) - 0.5) * width
    counts = np.histogram(values, edges)[0]
    change = np.diff(np.convolve(counts, np.ones(len(counts) // 5, int), "valid"))
    rising = np.convolve(change > 0, np.ones(3, int))[2:] == 3
    valley = max(1, int((np.logical_or.accumulate(change < 0) & rising).argmax()))
    return float(values[(values > edges[valley]) & (values <= top)].mean())


def _boxed(tree: Tree, scans: Scans) -> np.ndarray:
    if tree.box is None:
        return np.ones(scans.grid.shape, bool)
    inside = np.zeros(scans.first.data.shape, bool)
    inside[tuple(slice(low, high + 1) for low, high in zip(*tree.box, strict=True))] = True
    return scans.grid.take_labels(scans.first.like(inside))
