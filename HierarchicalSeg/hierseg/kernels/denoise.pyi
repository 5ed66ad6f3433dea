import numpy as np

def nonlocal_means(padded: np.ndarray, noise: float, out: np.ndarray) -> None:
    """Each voxel as a weighted mean of itself and its 26 neighbours. NaN is left out, and stays NaN.

    A neighbour's weight depends on the mean squared difference d between the cubes of 3 voxels around the two. Noise alone
    gives d = 2 * noise ** 2, and up to that the weight is 1. It falls as a parabola to 0 at three times that.
    `padded` has 3 more planes at each end of its first axis than `out`, and 2 more on its other sides.
    """
