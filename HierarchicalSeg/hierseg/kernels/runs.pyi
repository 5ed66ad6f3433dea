import numpy as np

def pieces(starts: np.ndarray, labels: np.ndarray, first_runs: np.ndarray, lines: int, length: int) -> np.ndarray:
    """For each run of equal labels along z, the first run of its piece. Voxels that touch at a corner are connected.

    `starts` holds each run's first flat index, and `first_runs` each line's first run. Both end with one entry more.
    A plane has `lines` lines of `length` voxels.
    """

def add_figures(labels: np.ndarray, values: np.ndarray, numbers: np.ndarray, figures: np.ndarray) -> None:
    """Add the voxels whose label is not 0 to the count, sum, sum of squares, least and greatest value in `figures`.

    That has a row for each of the labels' `numbers`, which rise. A value that is not finite counts as 0.
    """
