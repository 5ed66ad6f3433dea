import numpy as np

def mean_field(
    chosen: np.ndarray,
    voxels: np.ndarray,
    row_at: np.ndarray,
    steps: np.ndarray,
    strength: np.ndarray,
    labels: np.ndarray,
    unary: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
) -> None:
    """For the `chosen` rows: after = unary * exp(sum over six neighbours of strength * their `before` for that label).

    Rows are scaled to sum to 1. `row_at` is a flat, padded volume that gives each voxel's row, or -1.
    """
