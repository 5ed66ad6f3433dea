import numpy as np

def start(
    voxels: np.ndarray,
    candidates: np.ndarray,
    chance: np.ndarray,
    least_ratio: float,
    labels: np.ndarray,
    unary: np.ndarray,
    posterior: np.ndarray,
    undecided: np.ndarray,
) -> None:
    """Give each voxel its likeliest candidate, with a posterior of 1, and turn `chance` into unary energies.

    A candidate below `least_ratio` of the best is ruled out. A voxel with more than one left is `undecided`.
    """

def sweep(
    chosen: np.ndarray,
    voxels: np.ndarray,
    candidates: np.ndarray,
    unary: np.ndarray,
    node_at: np.ndarray,
    steps: np.ndarray,
    strength: np.ndarray,
    node_labels: np.ndarray,
    local: np.ndarray,
    anywhere: np.ndarray,
    labels: np.ndarray,
    changed: np.ndarray,
    posterior: np.ndarray,
) -> None:
    """Visit the `chosen` rows of `voxels`, `candidates` and `unary` (N, slots; infinite for an empty slot).

    A candidate's energy is its unary term plus, for each of six directions, `strength` times the mean of its cost of
    having that neighbour and the neighbour's cost of having it. Costs are in sixteenths, from `local` (nodes, 6, slot,
    slot) where the node lists both labels, else from `anywhere` (6, label, label). Direction d ^ 1 is opposite to d.
    `labels` and `node_at` are flat, padded volumes; a neighbour whose node is negative is ignored.

    With an empty `posterior`, each voxel takes its best label and `changed` tells which did. Otherwise no label changes
    and the rows of `posterior` get the candidates' probabilities.
    """
