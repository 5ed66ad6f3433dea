import numpy as np

def sharpen(
    candidates: np.ndarray,
    prior: np.ndarray,
    likelihood: np.ndarray,
    chosen: np.ndarray,
    odds: np.ndarray,
    power: int,
    unary: np.ndarray,
) -> None:
    """Write prior * likelihood to `unary`. A `chosen` row is scaled to sum to 1, and becomes (share * odds[label]) ** power."""

def normalise(prior: np.ndarray, likelihood: np.ndarray, chosen: np.ndarray, out: np.ndarray) -> None:
    """Write prior * likelihood, scaled to sum to 1, to the `chosen` rows of `out`."""

def start(
    voxels: np.ndarray,
    candidates: np.ndarray,
    unary: np.ndarray,
    least_ratio: float,
    labels: np.ndarray,
    posterior: np.ndarray,
    undecided: np.ndarray,
) -> None:
    """Give each voxel its likeliest candidate, with a posterior of 1. `unary` (N, slots) is prior times likelihood.

    A candidate below `least_ratio` of the best is ruled out. A voxel with more than one left is `undecided`.
    """

def sweep(
    chosen: np.ndarray,
    voxels: np.ndarray,
    candidates: np.ndarray,
    unary: np.ndarray,
    least_ratio: float,
    site_at: np.ndarray,
    steps: np.ndarray,
    strength: np.ndarray,
    site_labels: np.ndarray,
    local: np.ndarray,
    anywhere: np.ndarray,
    labels: np.ndarray,
    changed: np.ndarray,
    posterior: np.ndarray,
) -> None:
    """Visit the `chosen` rows of `voxels`, `candidates` and `unary`, which `start` has seen.

    A candidate's energy is -log `unary` plus, for each of six directions, `strength` times the mean of its cost of
    having that neighbour and the neighbour's cost of having it. Costs are in sixteenths, from `local` (sites, 6, slot,
    slot) where the site lists both labels, else from `anywhere` (6, label, label). Direction d ^ 1 is opposite to d.
    `labels` and `site_at` are flat, padded volumes; a neighbour whose site is negative is ignored.

    Each voxel takes its best label, `changed` tells which did, and its row of `posterior` gets the probabilities.
    """
