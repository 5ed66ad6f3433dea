"""Finding white-matter lesions in a FLAIR scan.

The log odds of a lesion are a weighted sum of five terms: two for how bright a voxel is, and three for where it lies.
What is found is left out, and the atlas is fitted again, so that lesions do not shape the healthy tissues' statistics.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage, special

from hierseg.core.run import stage
from hierseg.core.sparse import Candidates
from hierseg.fit.contrast import contrast_names
from hierseg.fit.driver import Judged, continued_fit
from hierseg.fit.estimate import Estimate
from hierseg.fit.model import Fit
from hierseg.fit.quality import Quality

WEIGHTS = np.array([-6.05, 1.53, 0.51, 0.55, 4.04, 1.78])
"""A constant, and then one for each of the terms. Benchmarks/lesions.py estimates them."""
SMALLEST_MM3 = 10  # Smaller lesions are dropped, since most are noise. A convention.
_WORTH_REFITTING_ML = 2  # With a larger load, the atlas is fitted again without the lesions. A convention.
_TYPICAL_FREQUENCY = 0.01  # About the fraction of patients who have a lesion at a typical place in the white matter.
_LEFT, _RIGHT, _LEFT_WHITE, _RIGHT_WHITE = 25, 57, 2, 41
TOUCHING = np.ones((3, 3, 3), bool)


Frequency = tuple[np.ndarray, float]
"""How often lesions lie at each place of the shipped atlas, and the spacing of that map in mm."""


def flair_channel(estimate: Estimate) -> int | None:
    names = contrast_names(estimate.appearance)
    return names.index("FLAIR") if "FLAIR" in names else None


def terms(fit: Fit, channel: int, known: Frequency) -> tuple[np.ndarray, np.ndarray]:
    """The rows of `fit.voxels` that are brighter than most cortex, and the terms (rows, 6) of their log odds."""
    table, voxels, prior = fit.atlas.table, fit.voxels, fit.prior
    looks = np.array([label.structure.appearance if label.structure else "" for label in table])
    values = np.nan_to_num(fit.corrected[:, channel])
    thin = prior.subset(np.arange(0, len(voxels), 7))
    posterior = thin.times(
        fit.appearance.mixture.likelihood(fit.corrected[::7].copy(), thin, fit.atlas.classes.of_label)
    )
    is_cortex = posterior.expected(looks == "cortex") > 0.7 * np.einsum("ns->n", posterior.weights)
    median, upper = np.percentile(values[::7][is_cortex], [50, 84]) if is_cortex.any() else (np.inf, np.inf)
    rows = np.flatnonzero(values > median)
    blurred = voxels.read(ndimage.gaussian_filter(voxels.paint(values), 1 / voxels.spacing_mm))
    bright, around = ((image[rows] - median) / max(upper - median, 1e-3) for image in (values, blurred))
    frequency, spacing_mm = known
    usual = ndimage.map_coordinates(frequency, fit.atlas_points[rows].T / spacing_mm, order=1)
    candidates = prior.subset(rows)
    white = candidates.expected(table.mask(lambda label: label.in_brain and label.kind == "WM"))
    columns = (
        np.minimum(bright, 2.5),
        np.clip(around, -3, 6),
        np.log(1e-3 + usual),
        white,
        candidates.expected(looks == "ventricle"),
    )
    inside = candidates.expected(table.brain) > 0.95
    return rows[inside], np.column_stack([np.ones(len(rows)), *columns])[inside]


def steered(prior_influence: float, weight: float) -> np.ndarray:
    """The weights under a tree node's settings. At influence 0, lesions are as frequent everywhere as in typical white matter."""
    weights = WEIGHTS.copy()
    weights[0] += np.log(max(weight, 1e-9)) + (1 - prior_influence) * weights[3] * np.log(_TYPICAL_FREQUENCY)
    weights[3] *= prior_influence
    return weights


def probability(fit: Fit, channel: int, known: Frequency, weights: np.ndarray = WEIGHTS) -> np.ndarray:
    """The probability of a lesion at each of `fit.voxels`."""
    rows, values = terms(fit, channel, known)
    found = np.zeros(len(fit.voxels), np.float32)
    found[rows] = special.expit(values @ weights)
    return found


def refitted(estimate: Estimate, quality: Quality, channel: int, known: Frequency, threshold: float) -> Judged:
    """The estimate without the lesions, if there are enough of them to matter."""
    scans = estimate.scans
    with stage("Finding lesions"):
        found = probability(Fit.of(estimate), channel, known) >= threshold
    if found.sum() * scans.grid.voxel_mm3 < 1000 * _WORTH_REFITTING_ML:
        return estimate, quality
    left_out = ndimage.binary_dilation(estimate.voxels.paint(found))
    if scans.excluded is not None:
        left_out |= scans.excluded
    again, quality = continued_fit(estimate, replace(scans, excluded=left_out))
    return replace(again, scans=scans.cropped_to(again.scans.grid)), quality


def above(fit: Fit, chance: np.ndarray, threshold: float) -> np.ndarray:
    """Which of `fit.voxels` reach the threshold, in a lesion that is large enough."""
    pieces = fit.voxels.read(ndimage.label(fit.voxels.paint(chance >= threshold), TOUCHING)[0])
    return (pieces > 0) & (np.bincount(pieces)[pieces] * fit.scans.grid.voxel_mm3 >= SMALLEST_MM3)


def placed(fit: Fit, old: Candidates, found: np.ndarray) -> Candidates:
    """The probabilities with a certain lesion wherever one was found. Elsewhere, the lesions' share goes to white matter."""
    index = {label.id: n for n, label in enumerate(fit.atlas.table)}
    healthy = np.arange(len(index), dtype=np.uint16)
    healthy[[index[_LEFT], index[_RIGHT]]] = index[_LEFT_WHITE], index[_RIGHT_WHITE]
    new = old.regrouped(healthy, old.labels.shape[1])
    on_left = fit.atlas_points[found, 0] < fit.atlas.priors.extent_mm[0] / 2
    new.labels[found], new.weights[found] = np.where(on_left, index[_LEFT], index[_RIGHT])[:, None], 0
    new.weights[found, 0] = 1
    return new


def with_lesions(fit: Fit, chance: np.ndarray, threshold: float) -> Fit:
    return replace(fit.after("lesions", placed(fit, fit.prior, above(fit, chance, threshold))), lesions=chance)
