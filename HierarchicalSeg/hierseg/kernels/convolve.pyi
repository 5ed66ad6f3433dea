import numpy as np

def convolve(image: np.ndarray, weights: np.ndarray, bias: np.ndarray, corners: np.ndarray, out: np.ndarray) -> None:
    """out[n] = bias + the sum of image[x + i, y + j, z + k] @ weights[i, j, k], where x, y, z has the flat index corners[n].

    The image is (X, Y, Z, inputs), with its padding, and the weights are (width, width, width, inputs, channels).
    The number of channels is a multiple of 16 or of 24.
    """

def rectify(values: np.ndarray, added: np.ndarray) -> None:
    """values = max(values + added, 0), for flat arrays."""

def likeliest_classes(
    by_voxel: np.ndarray,
    by_cell: np.ndarray,
    classes: int,
    cells: np.ndarray,
    out_labels: np.ndarray,
    out_weights: np.ndarray,
) -> None:
    """The softmax of the first `classes` scores, as the likeliest few for the voxels (2, 2 Y, 2 Z, slots) of some cells.

    `cells` are flat indices in that plane. A voxel's scores are the sum of its cell's (cells, channels) and its own
    (cells, 8, channels).
    """
