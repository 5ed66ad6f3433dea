import numpy as np

def least_integrals(
    grey: np.ndarray, white: np.ndarray, points: np.ndarray, steps: np.ndarray, most_steps: int, out: np.ndarray
) -> None:
    """For each point (N, 3, in voxels), the least sum of `grey` along a line through it, over the directions `steps` (D, 3).

    A line runs both ways until `grey` falls under 0.1. It counts only if it ends in `white`, and by half if both ends do.
    A point with no such line under `most_steps` gets that value.
    """
