"""The steps from a labelling to both hemispheres' surfaces."""

from functools import partial

import numpy as np
from scipy import ndimage

from hierseg.core.mesh import TAUBIN, Mesh
from hierseg.core.surface import Hemisphere
from hierseg.core.volume import bounding_box
from hierseg.kernels.threads import together
from hierseg.methods.surfaces.anatomy import Anatomy
from hierseg.methods.surfaces.apart import kept_apart
from hierseg.methods.surfaces.pial import outward_field, pial_points
from hierseg.methods.surfaces.settings import SURFACES
from hierseg.methods.surfaces.white import white_surface


def hemispheres(anatomy: Anatomy) -> list[Hemisphere]:
    """Those that the scan shows, in the millimetres of the working grid. They have no regions yet."""
    shares = {"left": anatomy.core * anatomy.on_left, "right": anatomy.core * ~anatomy.on_left}
    sides = [side for side, share in shares.items() if np.count_nonzero(share > 0.5) > SURFACES.least_core_mm3]
    if not sides:
        return []

    def white(side: str) -> tuple[Mesh, np.ndarray, np.ndarray]:
        box = bounding_box(shares[side] > 0.5, 3)
        mesh, points, own = white_surface(shares[side][box])
        solid = np.zeros(anatomy.core.shape, bool)
        solid[box] = own
        points += np.array([line.start for line in box], np.float32)
        return mesh, points, solid

    def finished(side: str, mesh: Mesh, plain: np.ndarray, solid: np.ndarray) -> Hemisphere:
        points = mesh.smoothed(plain, TAUBIN)
        normals = mesh.normals(points)
        beside = (points + SURFACES.probe_mm * normals).T
        is_cortex = (
            mesh.smoothed(ndimage.map_coordinates(anatomy.cortex, beside, order=1), (1,) * 8) > SURFACES.least_cortex
        )
        pial, corner = pial_points(mesh, points, normals, field, is_cortex), anatomy.box.corner_mm
        kept_apart(mesh, points, pial, plain, solid)
        return Hemisphere(side, mesh, points + corner, pial + corner, is_cortex)

    whites = together(*(partial(white, side) for side in sides))
    field = outward_field(np.any([solid for *_, solid in whites], axis=0), anatomy.core + anatomy.cortex)
    return together(*(partial(finished, side, *own) for side, own in zip(sides, whites, strict=True)))
