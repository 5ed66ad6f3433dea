"""The white surface: the border of a solid that has a sphere's topology and follows the white matter.

As in CRUISE (Han et al. 2004), the solid is grown from a seed, and no step may change its topology. Where white matter forms
a ring, the growth reaches its faintest place last, and leaves it open there.
"""

import numpy as np
from scipy import ndimage

from hierseg.core.mesh import Mesh
from hierseg.kernels import topology
from hierseg.methods.surfaces.marching import surface_of
from hierseg.methods.surfaces.settings import SURFACES


def spherical(share: np.ndarray) -> np.ndarray:
    """The mask of a solid with no handle and no cavity. The outermost voxels' shares must be 0."""
    strength = (share + ndimage.uniform_filter(share, 3) + ndimage.uniform_filter(share, 7)) / 3
    solid = np.zeros(share.shape, np.uint8)
    solid.flat[strength.argmax()] = 1
    topology.spread(solid, (1 + 254 * strength).astype(np.uint8) * (share > SURFACES.faintest_white), 1)
    topology.spread(solid, (255 - 254 * share).astype(np.uint8) * (share <= 0.5) * solid, 0)
    return solid.view(bool)


def white_surface(share: np.ndarray) -> tuple[Mesh, np.ndarray, np.ndarray]:
    """From each voxel's share of what lies beneath the cortex: the mesh, its points as indices before any smoothing, and the solid."""
    share = np.pad(np.clip(share[1:-1, 1:-1, 1:-1], 0, 1), 1)
    gaps = ndimage.label(share <= 0.5, ndimage.generate_binary_structure(3, 2))[0]
    share[gaps > 1] = 1  # cavities, such as the spaces around vessels
    solid = spherical(share)
    mended = np.where(
        solid, np.maximum(share, 0.5 + SURFACES.clear_of_half), np.minimum(share, 0.5 - SURFACES.clear_of_half)
    )
    mesh, points = surface_of(mended)
    return mesh, points, solid
