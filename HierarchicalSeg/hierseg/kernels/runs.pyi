import numpy as np

def pieces(starts: np.ndarray, labels: np.ndarray, first_runs: np.ndarray, lines: int, length: int) -> np.ndarray:
    """For each run of equal labels along z, the first run of its piece. Voxels that touch at a corner are connected.

    `starts` holds each run's first flat index, and `first_runs` each line's first run. Both end with one entry more.
    A plane has `lines` lines of `length` voxels.
    """
