import numpy as np

def spread(solid: np.ndarray, urgency: np.ndarray, side: int) -> None:
    """Set voxels of `solid` (uint8, 0 or 1) to `side`, the most urgent first, wherever that keeps the topology.

    A voxel whose urgency (uint8) is 0 never changes. The outermost voxels must have that urgency.
    """
