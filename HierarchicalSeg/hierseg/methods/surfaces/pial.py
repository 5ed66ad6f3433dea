"""The pial surface: each vertex of the white surface is carried outwards, along a line on which the distance from it grows fastest.

Such lines do not cross. One ends at the edge of the brain or, where a sulcus is closed, half-way to the opposite bank, as in
projection-based thickness (Dahnke et al. 2013). The tissue along it is summed, so the surface is placed finer than a voxel.
"""

import numpy as np
from scipy import ndimage

from hierseg.core.mesh import TAUBIN, Mesh, norm
from hierseg.core.surface import MOST_MM
from hierseg.kernels import streamlines

_LEAST_MM = 0.1  # between the surfaces where there is no cortex, so that they never touch
_EVENING = (0.8,) * 4
_BLUR_MM, _STEP_MM = 1.0, 0.25
# A line has met the opposite bank's if the distance grows by less than this along it, and has left the brain at this share.
_LEAST_SLOPE, _LEAST_SHARE = 0.2, 0.1


def outward_field(solid: np.ndarray, brain: np.ndarray) -> np.ndarray:
    """(X, Y, Z, 4) The gradient of a smooth distance from the solid, and the share of brain. Voxels are of 1 mm.

    The logarithm of a blurred solid falls with the square of the distance from it (Varadhan 1967).
    """
    blurred = ndimage.gaussian_filter(solid.astype(np.float32), _BLUR_MM, truncate=7, mode="constant")
    distance = _BLUR_MM * np.sqrt(-2 * np.log(np.clip(blurred, 1e-14, 1)))
    return np.stack([*np.gradient(distance), brain], axis=3)


def pial_points(
    mesh: Mesh, white: np.ndarray, normals: np.ndarray, field: np.ndarray, is_cortex: np.ndarray
) -> np.ndarray:
    ends, depth = np.empty_like(white), np.empty(len(white), np.float32)
    streamlines.follow(field, white, MOST_MM + 1, _STEP_MM, _LEAST_SLOPE, _LEAST_SHARE, ends, depth)
    depth = np.clip(mesh.smoothed(depth * is_cortex, (0.7,) * 4), _LEAST_MM, MOST_MM)[:, None]
    # Lines crowd together over every dent in the white surface, which would crease the pial one. So their directions are evened.
    ways = mesh.smoothed((ends - white) * is_cortex[:, None], _EVENING) + _LEAST_MM * normals
    return white + mesh.smoothed(ways * (depth / norm(ways)), TAUBIN[:4])
