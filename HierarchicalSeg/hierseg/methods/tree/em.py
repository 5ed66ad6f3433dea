"""Algorithm 2: dividing a region among a node's children by EM."""

from dataclasses import replace

import numpy as np

from hierseg.core.grid import Samples
from hierseg.core.sparse import Candidates
from hierseg.intensity.bias import BiasField
from hierseg.intensity.mixture import Expectation, Mixture
from hierseg.kernels.mean_field import mean_field
from hierseg.kernels.threads import in_pieces
from hierseg.methods.tree.division import SLOTS, Division, Outcome

_LEARN_FROM = 40_000  # voxels; more change the parameters by nothing that matters
# A node's Gaussians are smoothed towards its parent's, which count as this much tissue. A convention.
_INERTIA_MM3 = 300.0


def divide_by_em(division: Division) -> Outcome:
    mixture, values, iterations = learn(division)
    return Outcome(
        with_neighbours(division, hierarchical_weights(division, mixture, values)), values, mixture, iterations
    )


def with_neighbours(division: Division, weights: Candidates) -> Candidates:
    strength = division.settings.mrf_strength
    return smoothed(weights, division.problem.voxels.boxed(division.region.rows), strength) if strength else weights


def learn(division: Division) -> tuple[Mixture, np.ndarray, int]:
    """Run EM on a subsample of the voxels. Returns the intensity models, the bias-corrected values and the iteration count."""
    problem, region, settings = division.problem, division.region, division.settings
    mixture, bias = region.mixture, None
    if (len(set(division.class_of_part)) == 1 and not settings.bias_correction) or not division.channel_influence.any():
        return mixture, region.values, 0
    stride = max(1, round((len(region.rows) / _LEARN_FROM) ** (1 / 3)))
    some = np.arange(len(region.rows))
    for axis in range(3 * (stride > 1)):
        some = some[problem.voxels.indices[region.rows[some], axis] % stride == 0]
    samples = replace(problem.voxels.subset(region.rows[some]), each_mm3=problem.voxels.each_mm3 * stride**3)
    prior, values, weight = division.prior(region.rows[some]), region.values[some], region.weight[some]
    shows_bias = problem.shows_bias[division.class_of_part] if settings.bias_correction else None
    corrected, before, done = values, -np.inf, 0
    while done < (settings.iterations or 0) and len(some):
        parts, source = division.part_mixture(mixture)
        found = parts.expect(division.seen(corrected), prior, weight, shows_bias)  # eq. 5
        if not division.channel_influence.any(axis=0).all():  # the models of ignored channels are learnt all the same
            found = replace(
                found, moments=_moments(mixture.select(division.class_of_part)[0], corrected, prior, found, weight)
            )
        mixture = _maximised(division, mixture, found, source, _INERTIA_MM3 / samples.each_mm3)  # eq. 6
        if shows_bias is not None and shows_bias.any():
            bias = (bias or BiasField.none(samples.shape, samples.spacing_mm, values.shape[1])).improved(
                samples, found.bias_terms
            )
            corrected = _without(values, bias.gain(samples), mixture)
        done += 1
        evidence = found.log_evidence / max(float(weight.sum()), 1e-6)
        if abs(evidence - before) < (settings.tolerance or 0):
            break
        before = evidence
    if bias is None:
        return mixture, region.values, done
    return mixture, _without(region.values, problem.voxels.subset(region.rows).read(bias.gain()), mixture), done


def _without(values: np.ndarray, gain: np.ndarray, mixture: Mixture) -> np.ndarray:
    return values - np.log(gain) if mixture.logarithmic else values / gain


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
    """Eq. 5 for every voxel of the region, summed over each child's leaves (eq. 7)."""
    rows, parts = division.region.rows, division.part_mixture(mixture)[0]
    out = Candidates.empty(len(rows), min(SLOTS, len(division.node.children)))
    each = np.arange(parts.classes)

    def piece(p: slice) -> None:
        prior = division.prior(rows[p])
        chance = division.likelihood(parts, values[p], prior, each)
        chance *= prior.weights
        unexplained = np.flatnonzero(np.einsum("ns->n", chance) == 0)
        chance[unexplained] = prior.weights[unexplained]
        summed = Candidates(prior.labels, chance).regrouped(division.child_of_part, out.labels.shape[1])
        out.labels[p], out.weights[p] = summed.labels, summed.weights

    in_pieces(piece, len(rows), pieces=2 + len(rows) // 40_000)
    return out


def smoothed(unary: Candidates, voxels: Samples, strength: float, steps: int = 2) -> Candidates:
    """Mean-field steps of a Potts model: each neighbour's probability of a child adds `strength` to its log weight."""
    row_at = np.full(np.prod(np.add(voxels.shape, 2)), -1, np.int32)
    row_at[voxels.padded] = np.arange(len(voxels), dtype=np.int32)
    chosen = np.flatnonzero(unary.weights[:, 0] < 0.995).astype(np.int32)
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
