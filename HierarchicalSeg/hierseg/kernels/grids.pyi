import numpy as np

def unravel(flat: np.ndarray, planes: int, lines: int, length: int, out: np.ndarray) -> None:
    """The indices (N, 3) of voxels in a grid of the shape (planes, lines, length). Array order is fastest."""

def mark_planes(indices: np.ndarray, used: np.ndarray) -> None:
    """Set used[axis, index] to 1 for each of the indices (N, 3)."""

def add_by_plane(indices: np.ndarray, by_plane: np.ndarray, out: np.ndarray) -> None:
    """For each of the indices (N, 3), the sum over the axes of by_plane[axis, index]."""

def resample(values: np.ndarray, matrix: np.ndarray, outside: float, out: np.ndarray) -> None:
    """Fill `out` by trilinear interpolation. The matrix (3, 4) takes its indices to those of `values`.

    Every voxel beyond `values` counts as `outside`.
    """

def correlate(
    padded: np.ndarray, along_x: np.ndarray, along_y: np.ndarray, along_z: np.ndarray, out: np.ndarray
) -> None:
    """out[x, y, z] = the sum over i, j, k of along_x[i] along_y[j] along_z[k] padded[x + i, y + j, z + k]"""
