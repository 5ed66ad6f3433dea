import numpy as np

def mismatch(
    points: np.ndarray,
    wanted: np.ndarray,
    image: np.ndarray,
    knots: np.ndarray,
    spacing: float,
    matrix: np.ndarray,
    soft: float,
    scale: float,
    gradient: np.ndarray,
) -> float:
    """`scale` times the sum of sqrt(difference ** 2 + soft ** 2), between `wanted` and the image at the mapped points.

    `matrix` (3, 4) leads from displaced points to the image's indices. The derivative by the knots is added to `gradient`.
    It is fastest for points in array order.
    """

def look_up(
    wanted: np.ndarray,
    planes_mm: np.ndarray,
    image: np.ndarray,
    labels: np.ndarray,
    renumbered: np.ndarray,
    knots: np.ndarray,
    spacing: float,
    matrix: np.ndarray,
    out_values: np.ndarray,
    out_labels: np.ndarray,
) -> None:
    """At the mapped voxels of a grid: the trilinear value, and renumbered[the label with the largest trilinear share].

    `wanted` is 1 for those voxels. It is 0 for the others, which get zeros. Plane n of an axis lies at planes_mm[axis, n].
    """
