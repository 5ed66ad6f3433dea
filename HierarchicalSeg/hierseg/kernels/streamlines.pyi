import numpy as np

def follow(
    field: np.ndarray,
    starts: np.ndarray,
    most: float,
    step: float,
    least_slope: float,
    least_share: float,
    ends: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Follow a gradient from each start, for at most `most` voxels, and integrate a share along the way.

    `field` (X, Y, Z, 4) holds the gradient and the share. A line ends where the share falls under `least_share`, or where
    the gradient along the direction that it has come in falls under `least_slope`. That holds beyond its first voxel.
    """
