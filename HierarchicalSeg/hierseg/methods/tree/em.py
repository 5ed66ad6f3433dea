"""Algorithm 2: dividing a region among a node's children by EM."""

from dataclasses import dataclass, replace

import numpy as np

from hierseg.core.grid import Samples
from hierseg.core.sparse import Candidates
from hierseg.intensity.bias import BiasField
from hierseg.intensity.mixture import Expectation, Mixture
from hierseg.kernels.mean_field import mean_field
from hierseg.kernels.threads import in_pieces
from hierseg.methods.mrf.settings import MRF
from hierseg.methods.tree.division import SLOTS, Division, Outcome
from hierseg.methods.tree.settings import TREE


def divide_by_em(division: Division) -> Outcome:
    mixture, values, iterations = learn(division)
    weights = hierarchical_weights(division, mixture, values)
    return Outcome(with_neighbours(division, weights, division.trust), values, mixture, iterations)


def with_neighbours(division: Division, weights: Candidates, trust: float = 0) -> Candidates:
    """`trust` is how far the weights come from the learnt classifiers. Those have seen the neighbours already, so that much of
    the change is nearly all taken back.
    """
    strength, rows = division.settings.mrf_strength, division.region.rows
    if not strength:
        return weights
    found = smoothed(weights, division.problem.voxels.boxed(rows), strength)
    if trust:
        taken_back = division.decided(rows) * np.float32(trust * (1 - 1 / MRF.classifier_power))
        found.weights[:] += taken_back[:, None] * (weights.weights - found.weights)
    return found


def learn(division: Division) -> tuple[Mixture, np.ndarray, int]:
    """Run EM on a subsample of the voxels. Returns the intensity models, the bias-corrected values and the iteration count."""
    region = division.region
    nothing_to_learn = division.has_one_class and not division.settings.bias_correction
    if nothing_to_learn or not division.channel_influence.any():
        return region.mixture, region.values, 0
    sample = _subsample(division)
    if not len(sample.voxels):
        return region.mixture, region.values, 0
    mixture, bias, iterations = expectation_maximisation(division, sample)
    if bias is None:
        return mixture, region.values, iterations
    gain = division.problem.voxels.subset(region.rows).read(bias.gain())
    return mixture, _without(region.values, gain, mixture), iterations


@dataclass(frozen=True, eq=False)
class Subsample:
    """The voxels of a node that EM learns from."""

    voxels: Samples
    values: np.ndarray  # (voxels, channels)
    prior: Candidates  # over the node's parts (eq. 11)
    weight: np.ndarray  # the probability that each belongs to the node


def _subsample(division: Division) -> Subsample:
    """A regular lattice of the node's voxels."""
    voxels, region = division.problem.voxels, division.region
    stride = max(1, round((len(region.rows) / TREE.learning_voxels) ** (1 / 3)))
    x, y, z = voxels.indices.take(region.rows, axis=0).T
    on_lattice = np.arange(max(voxels.shape)) % stride == 0
    some = np.flatnonzero(on_lattice[x])
    some = some[on_lattice[y[some]] & on_lattice[z[some]]]
    lattice = replace(voxels.subset(region.rows[some]), each_mm3=voxels.each_mm3 * stride**3)
    return Subsample(lattice, region.values[some], division.prior(region.rows[some]), region.weight[some])


def expectation_maximisation(division: Division, sample: Subsample) -> tuple[Mixture, BiasField | None, int]:
    """Algorithm 2. Returns the intensity models, the bias field if one was asked for, and the number of iterations.

    E-step (eq. 5):  W[x, a] = P(a | x) p(y[x] / b[x] | a), normalised over the parts a
    M-step (eq. 6):  the means, the covariances and the field b that maximise sum W[x, a] log p(y[x] / b[x] | a)
    """
    settings, mixture, corrected = division.settings, division.region.mixture, sample.values
    bias, shows_bias = None, None
    if settings.bias_correction and settings.iterations:
        shows_bias = division.problem.shows_bias[division.class_of_part]
        if shows_bias.any():
            bias = BiasField.none(sample.voxels.shape, sample.voxels.spacing_mm, sample.values.shape[1])
    inertia = TREE.inertia_mm3 / sample.voxels.each_mm3
    before, iterations = -np.inf, 0
    while iterations < (settings.iterations or 0):
        found, source = _expected(division, mixture, sample, corrected, shows_bias)
        mixture = _maximised(division, mixture, found, source, inertia)
        if bias:
            bias = bias.improved(sample.voxels, found.bias_terms)
            corrected = _without(sample.values, bias.gain(sample.voxels), mixture)
        iterations += 1
        evidence = found.log_evidence / max(float(sample.weight.sum()), 1e-6)
        if abs(evidence - before) < (settings.tolerance or 0):
            break
        before = evidence
    return mixture, bias, iterations


def _expected(
    division: Division, mixture: Mixture, sample: Subsample, corrected: np.ndarray, shows_bias: np.ndarray | None
) -> tuple[Expectation, np.ndarray]:
    """The E-step under the channels' influences, and the index in `mixture` of each component that it used."""
    parts, source = division.part_mixture(mixture)
    found = parts.expect(division.seen(corrected), sample.prior, sample.weight, shows_bias)
    if not division.channel_influence.any(axis=0).all():  # the models of ignored channels are learnt all the same
        plain = mixture.select(division.class_of_part)[0]
        found = replace(found, moments=_moments(plain, corrected, sample.prior, found, sample.weight))
    return found, source


def _without(values: np.ndarray, gain: np.ndarray, mixture: Mixture) -> np.ndarray:
    if mixture.logarithmic:
        return values - np.log(gain)
    return values / gain


def _moments(
    parts: Mixture, values: np.ndarray, prior: Candidates, found: Expectation, weight: np.ndarray
) -> np.ndarray:
    """The M-step's sums over all channels, using the posterior that the channels with influence gave."""
    total = np.zeros_like(found.moments)
    for slot in range(prior.labels.shape[1]):
        total += parts.expect(
            values, Candidates.certain(prior.labels[:, slot]), weight * found.posterior[:, slot]
        ).moments
    return total


def _maximised(division: Division, mixture: Mixture, found: Expectation, source: np.ndarray, inertia: float) -> Mixture:
    moments = np.zeros((len(mixture.owner), found.moments.shape[1]))
    np.add.at(moments, source, found.moments)
    summed = replace(found, moments=moments, blanks=np.zeros(mixture.classes))
    return division.problem.constrain(mixture.maximised(summed, inertia))


def hierarchical_weights(division: Division, mixture: Mixture, values: np.ndarray) -> Candidates:
    """Eq. 5 and 7 at every voxel x of the region, as probabilities over the children c.

        w[x, c] = sum over the parts a of c of P(a | x) p(y[x] | a), normalised over c

    `values` (voxels, channels) are y, without the bias field.
    """
    rows, parts = division.region.rows, division.part_mixture(mixture)[0]
    out = Candidates.empty(len(rows), min(SLOTS, len(division.node.children)))
    each = np.arange(parts.classes)

    def piece(p: slice) -> None:
        prior = division.prior(rows[p])
        if division.parts_look_alike:  # p(y[x] | a) cancels.
            joint = prior.weights
        else:
            joint = division.likelihood(parts, rows[p], values[p], prior, each)
            joint *= prior.weights
            unexplained = np.flatnonzero(np.einsum("ns->n", joint) == 0)
            joint[unexplained] = prior.weights[unexplained]
        summed = Candidates(prior.labels, joint).regrouped(division.child_of_part, out.labels.shape[1])
        out.labels[p], out.weights[p] = summed.labels, summed.weights

    in_pieces(piece, len(rows), pieces=2 + len(rows) // 40_000)
    return out


def smoothed(unary: Candidates, voxels: Samples, strength: float, steps: int = 2) -> Candidates:
    """Mean-field steps of a Potts model, from the probabilities u (voxels, slots) of `unary`.

        q[x, c] = u[x, c] exp(strength * sum over the six neighbours n of q[n, c] / distance[n]), normalised over c

    Distances are in units of the finest voxel spacing.
    """
    row_at = np.full(np.prod(np.add(voxels.shape, 2)), -1, np.int32)
    row_at[voxels.padded] = np.arange(len(voxels), dtype=np.int32)
    chosen = np.flatnonzero(unary.weights[:, 0] < TREE.certain).astype(np.int32)
    spacing = voxels.spacing_mm.repeat(2)
    by_direction = (strength * spacing.min() / spacing).astype(np.float32)

    def step(before: np.ndarray) -> np.ndarray:
        after = before.copy()
        in_pieces(
            lambda p: mean_field(
                chosen[p], voxels.padded, row_at, voxels.steps, by_direction, unary.labels, unary.weights, before, after
            ),
            len(chosen),
        )
        return after

    weights = unary.weights
    for _ in range(steps):
        weights = step(weights)
    return Candidates(unary.labels, weights)
