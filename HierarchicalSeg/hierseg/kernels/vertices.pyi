import numpy as np

def smooth(first: np.ndarray, neighbours: np.ndarray, values: np.ndarray, rate: float, out: np.ndarray) -> None:
    """Move each row of `values` by this share of the way to the mean of its neighbours' rows.

    Those of vertex n are neighbours[first[n] : first[n + 1]].
    """

def shorten(
    points: np.ndarray,
    targets: np.ndarray,
    first_in_cell: np.ndarray,
    cells: tuple[int, ...],
    corner: np.ndarray,
    cell_mm: float,
    distances: np.ndarray,
) -> None:
    """Lower each point's distance to that of its nearest target, if there is one so near.

    The targets are sorted by the cell that holds them, in a grid of the shape `cells` that begins at `corner`.
    `first_in_cell` has the first row of each cell, and then the number of rows.
    """
