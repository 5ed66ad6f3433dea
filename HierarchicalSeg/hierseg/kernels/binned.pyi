import numpy as np

def bins(values: np.ndarray, per_unit: float, last: int, out: np.ndarray) -> None:
    """The whole part of each value times `per_unit`, kept within 0 and `last` - 1. NaN gets `last`."""

def likelihood(rows: np.ndarray, labels: np.ndarray, prior: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    """out[n, s] = table[rows[n], labels[n, s]], or 0 where the prior is 0."""

def expectation(
    rows: np.ndarray, classes: np.ndarray, prior: np.ndarray, table: np.ndarray, counts: np.ndarray
) -> float:
    """One E-step with the likelihoods in `table` (rows, classes). Returns the log evidence.

    Adds each point's posterior to its row of `counts` (rows, classes).
    """

def posterior_means(
    rows: np.ndarray, classes: np.ndarray, prior: np.ndarray, table: np.ndarray, terms: np.ndarray, out: np.ndarray
) -> None:
    """Write to `out` (N, kinds, 2) the mean of `terms` (rows, classes, kinds, 2) under each point's posterior."""
