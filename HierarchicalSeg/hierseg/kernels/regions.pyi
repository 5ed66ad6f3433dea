import numpy as np

def share_out(
    labels: np.ndarray,
    weights: np.ndarray,
    is_cortex: np.ndarray,
    target: np.ndarray,
    regions: np.ndarray,
    of_regions: np.ndarray,
    out_labels: np.ndarray,
    out_weights: np.ndarray,
) -> None:
    """Each label becomes target[label], and cortex becomes the row's first region, which is counted from there.

    The other `regions` take their shares `of_regions` of the row's cortex to further slots, on the side that has most of it.
    """

def widen(labels: np.ndarray, weights: np.ndarray, is_cortex: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    """Copy each row of `values`, and fill its further slots with the value of the slot that holds most cortex."""
