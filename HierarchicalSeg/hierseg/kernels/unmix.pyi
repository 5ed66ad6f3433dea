import numpy as np

def add_values(labels: np.ndarray, at: np.ndarray, steps: np.ndarray, values: np.ndarray, sums: np.ndarray) -> None:
    """Add each value that is not NaN to sums[0, label, inner], and count it in sums[1, label, inner].

    A voxel is inner if its six neighbours have its own label. `labels` is padded and flat, and `at` indexes it.
    """

def add_shares(
    labels: np.ndarray,
    at: np.ndarray,
    steps: np.ndarray,
    values: np.ndarray,
    levels: np.ndarray,
    hidden: np.ndarray,
    least_step: float,
    totals: np.ndarray,
) -> None:
    """Add each voxel to `totals`, divided between its own label and one other.

    The other's share is (value - own level) / (its level - own level), within -0.5 and 1. Of the neighbours' labels whose
    levels differ from the voxel's own by over `least_step`, it is the one with the largest share. `hidden[own]` counts as a
    further neighbour where its share is positive. A value or a level that is NaN gives no share away.
    """
