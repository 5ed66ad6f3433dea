"""The pial surface: each vertex of the white surface is carried outwards, along a line on which the distance from it grows fastest.

Such lines do not cross. One ends at the edge of the brain or, where a sulcus is closed, half-way to the opposite bank, as in
projection-based thickness (Dahnke et al. 2013). The tissue along it is summed, so the surface is placed finer than a voxel.
"""

import numpy as np
from scipy import ndimage

from hierseg.core.mesh import TAUBIN, Mesh, norm
from hierseg.core.surface import MOST_MM
from hierseg.kernels import streamlines
from hierseg.methods.surfaces.settings import SURFACES


def outward_field(solid: np.ndarray, brain: np.ndarray) -> np.ndarray:
    """(X, Y, Z, 4) The gradient of a smooth distance from the solid, and the share of brain. Voxels are of 1 mm.

    The logarithm of a blurred solid falls with the square of the distance from it (Varadhan 1967).
    """
    blurred = ndimage.gaussian_filter(solid.astype(np.float32), SURFACES.field_blur_mm, truncate=7, mode="constant")
    distance = SURFACES.field_blur_mm * np.sqrt(-2 * np.log(np.clip(blurred, 1e-14, 1)))
    return np.stack([*np.gradient(distance), brain], axis=3)


def pial_points(
    mesh: Mesh, white: np.ndarray, normals: np.ndarray, field: np.ndarray, is_cortex: np.ndarray
) -> np.ndarray:
    ends, depth = np.empty_like(white), np.empty(len(white), np.float32)
    streamlines.follow(
        field, white, MOST_MM + 1, SURFACES.step_mm, SURFACES.least_slope, SURFACES.least_brain, ends, depth
    )
    depth = np.clip(mesh.smoothed(depth * is_cortex, SURFACES.depth_smoothing), SURFACES.least_depth_mm, MOST_MM)[
        :, None
    ]
    # Lines crowd together over every dent in the white surface, which would crease the pial one. So their directions are evened.
    ways = (
        mesh.smoothed((ends - white) * is_cortex[:, None], SURFACES.direction_smoothing)
        + SURFACES.least_depth_mm * normals
    )
    return white + mesh.smoothed(ways * (depth / norm(ways)), TAUBIN[:4])
