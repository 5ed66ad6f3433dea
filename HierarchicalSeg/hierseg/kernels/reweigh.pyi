import numpy as np

def normalise(weights: np.ndarray, odds: np.ndarray, out: np.ndarray) -> None:
    """Each row of `weights` (N, 3) times the odds (3), scaled to sum to 1."""

def by_tissue(
    shares: np.ndarray,
    row_of_cell: np.ndarray,
    points: np.ndarray,
    corner_at: np.ndarray,
    labels: np.ndarray,
    prior: np.ndarray,
    tissue_of: np.ndarray,
    likelihood: np.ndarray,
    say: np.ndarray,
) -> None:
    """Scale `likelihood` (N, slots) so that the posterior gives three tissues their shares, and their sum stays the same.

    `shares` (rows, 8, 3) belong to the voxels of those cells whose `row_of_cell` is not -1, and are interpolated at the voxel
    indices `points - corner_at`. `say` gets the part of each point that such cells cover. Labels of tissue 3 are left alone.
    """
