import numpy as np

def sample(
    labels: np.ndarray,
    shares: np.ndarray,
    points: np.ndarray,
    per_mm: float,
    out_labels: np.ndarray,
    out_weights: np.ndarray,
) -> None:
    """The likeliest labels at `points` (N, 3; mm), interpolated trilinearly, with weights that sum to 1."""

def shares_of(
    labels: np.ndarray, shares: np.ndarray, points: np.ndarray, per_mm: float, wanted: np.ndarray, out: np.ndarray
) -> None:
    """The probabilities of the labels `wanted` (N, some) at `points` (N, 3; mm), interpolated trilinearly."""

def coarsen(
    labels: np.ndarray, shares: np.ndarray, ratio: float, first: int, out_labels: np.ndarray, out_weights: np.ndarray
) -> None:
    """The planes from `first` on of maps whose voxels are `ratio` times as wide. Each is a tent-weighted mean."""
