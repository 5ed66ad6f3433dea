import numpy as np

def elastic_energy(
    knots: np.ndarray, spacing: float, stiffness: np.ndarray, gradient: np.ndarray, least_jacobian: np.ndarray
) -> float:
    """Sum over cells of stiffness * volume * mean over the eight corners of |F|^2 + 2 / det F - 5.

    F is the Jacobian matrix at the corner. The energy is 0 for a rotation and rises steeply towards a fold.
    Adds the derivative to `gradient`, and writes each cell's smallest det F.
    """
