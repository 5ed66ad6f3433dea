import numpy as np

def mutual_information(
    coordinates: np.ndarray,
    classes: np.ndarray,
    bins: np.ndarray,
    matrices: np.ndarray,
    n_log_n: np.ndarray,
    out: np.ndarray,
) -> None:
    """out[m]: information, in nats per point, between `classes` (N) and `bins` at matrices[m] (3, 4) of the points.

    `coordinates` (3, N) holds those. Classes are below 32. A point that falls outside, or on a bin of 32 or more, adds nothing.
    n_log_n[n] is n log n, for n up to N.
    """
