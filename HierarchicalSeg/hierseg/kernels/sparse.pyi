import numpy as np

def regroup(
    labels: np.ndarray, weights: np.ndarray, groups: np.ndarray, out_labels: np.ndarray, out_weights: np.ndarray
) -> None:
    """Sum each row's weights by groups[label], and keep the largest, in falling order and scaled to sum to 1."""

def accumulate(
    points: np.ndarray,
    per_mm: float,
    labels: np.ndarray,
    shares: np.ndarray,
    first: int,
    stop: int,
    out_labels: np.ndarray,
    out_counts: np.ndarray,
) -> None:
    """Spread each point's weighted labels trilinearly over the planes first <= x < stop of the output.

    A voxel whose slots are full gives up its smallest count to a larger newcomer.
    """

def weights_of(labels: np.ndarray, weights: np.ndarray, wanted: np.ndarray, out: np.ndarray) -> None:
    """For each row, the sum of the weights that its slots give to each of its `wanted` labels."""

def expected(labels: np.ndarray, weights: np.ndarray, by_label: np.ndarray, out: np.ndarray) -> None:
    """For each row, the sum over its slots of by_label[label] * weight."""

def best(labels: np.ndarray, weights: np.ndarray, odds: np.ndarray, out: np.ndarray) -> None:
    """For each row, the label of the first slot with the largest odds[label] * weight."""

def add_to_totals(labels: np.ndarray, weights: np.ndarray, counts: np.ndarray, totals: np.ndarray) -> None:
    """Add each slot's weight, times its row's count, to totals[label]."""

def add_to_columns(labels: np.ndarray, weights: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
    """Add each slot's weight to out[row, columns[label]]."""

def mix(
    labels: np.ndarray,
    weights: np.ndarray,
    factors: np.ndarray,
    columns: np.ndarray,
    table: np.ndarray,
    table_rows: np.ndarray,
    out: np.ndarray,
) -> None:
    """Each row of `out` is a row of the table, plus factors[label] * weight at columns[label], scaled to sum to 1."""

def scale(labels: np.ndarray, weights: np.ndarray, by_label: np.ndarray, totals: np.ndarray) -> None:
    """Multiply each weight by by_label[label], in place, and write each row's new sum."""
