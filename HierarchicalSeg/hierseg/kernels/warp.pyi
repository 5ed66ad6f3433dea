import numpy as np

def transform(points: np.ndarray, knots: np.ndarray, spacing: float, matrix: np.ndarray, out: np.ndarray) -> None:
    """out = matrix (3, 4) applied to `points` (N, 3) plus the displacement interpolated from `knots` (X, Y, Z, 3)."""

def affine(points: np.ndarray, matrix: np.ndarray, out: np.ndarray) -> None:
    """The points (N, 3) under a matrix (3, 4)."""

def add_scaled(target: np.ndarray, factor: float, values: np.ndarray) -> None:
    """target += factor * values, for flat arrays, without an array for the product."""

def data_energy(
    points: np.ndarray,
    rows: np.ndarray,
    table: np.ndarray,
    labels: np.ndarray,
    shares: np.ndarray,
    knots: np.ndarray,
    spacing: float,
    matrix: np.ndarray,
    floor: float,
    scale: float,
    first_plane: int,
    gradient: np.ndarray,
) -> float:
    """-scale * sum of log(floor + sum over labels of prior(label, transformed point) * table[rows[point], label]).

    `labels` and `shares` (X, Y, Z, four slots or more) are the priors, in 255ths, and `table` is in 32767ths.
    Points in array order are fastest, and so are 4 or 8 slots with a table of 32 columns.
    The derivative by the knots is added to `gradient`, which holds the planes of knots from `first_plane` on.
    """
