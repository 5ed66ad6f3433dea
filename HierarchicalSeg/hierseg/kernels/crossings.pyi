import numpy as np

def file_by_cell(
    points: np.ndarray, triangles: np.ndarray, first_in_cell: np.ndarray, next_in_cell: np.ndarray
) -> float:
    """List each triangle under the cell of 1 mm that holds its middle, and return how far any reaches from its middle.

    `first_in_cell` (X, Y, Z) must hold -1. It and `next_in_cell` (triangles) become linked lists.
    """

def mark(
    inner: np.ndarray,
    outer: np.ndarray,
    triangles: np.ndarray,
    suspects: np.ndarray,
    first_in_cell: np.ndarray,
    next_in_cell: np.ndarray,
    reach: float,
    crossed: np.ndarray,
) -> None:
    """Set `crossed` (vertices) to 1 at both triangles, wherever one of the outer surface's `suspects` crosses the inner one.

    The lists and the `reach` are those that `file_by_cell` made of the inner surface.
    """
