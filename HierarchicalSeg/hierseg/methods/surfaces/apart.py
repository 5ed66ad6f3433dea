"""Keeping the pial surface outside the white one. They can cross at a crease, and where two banks all but touch."""

import numpy as np

from hierseg.core.masks import grown
from hierseg.core.mesh import Mesh, norm
from hierseg.kernels import crossings
from hierseg.methods.surfaces.settings import SURFACES

_CUBE = np.array(list(np.ndindex(3, 3, 3))) - 1  # from a voxel to itself and to all that touch it


def crossed(mesh: Mesh, white: np.ndarray, pial: np.ndarray, suspects: np.ndarray) -> np.ndarray:
    """A mask of the vertices at which the pial triangles `suspects` cross the white surface. No point may lie below 0."""
    first = np.full([int(line.max()) + 1 for line in white.T], -1, np.int32)
    following = np.empty(len(mesh.triangles), np.int32)
    reach, found = crossings.file_by_cell(white, mesh.triangles, first, following), np.zeros(mesh.vertices, np.uint8)
    crossings.mark(white, pial, mesh.triangles, suspects, first, following, reach, found)
    return found.view(bool)


def _among(points: np.ndarray, voxels: np.ndarray) -> np.ndarray:
    return np.asarray(
        voxels.take(np.ravel_multi_index(tuple(np.rint(points).astype(int).T), voxels.shape, mode="clip"))
    )


def _clear_ways(triangles: np.ndarray, points: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """For some vertices a direction that leads away from all their triangles. At a sharp saddle the mean normal does not."""
    faces = Mesh(triangles, len(points)).triangle_normals(points)
    triangle, corner = np.nonzero(np.isin(triangles, rows))
    faces, vertex = (faces / norm(faces))[triangle], np.searchsorted(rows, triangles[triangle, corner])
    ways = np.zeros((len(rows), 3), np.float32)
    for _ in range(30):
        np.add.at(ways, vertex, faces * (np.einsum("nk,nk->n", faces, (ways / norm(ways))[vertex]) < 0.1)[:, None])
    return ways / norm(ways)


def kept_apart(mesh: Mesh, white: np.ndarray, pial: np.ndarray, plain: np.ndarray, solid: np.ndarray) -> None:
    """Wherever they cross, draw the white surface towards a plainer one, and the pial surface close to it. Both are changed in place.

    The `plain` surface of marching cubes has each vertex between a voxel of the `solid` and one outside it. With every vertex
    half-way it has no narrow gap, so there is room for a second surface just outside it. In the sharpest creases the
    two are left touching.
    """
    ends = mesh.triangles, np.roll(mesh.triangles, 1, axis=1)
    doubtful = _among(pial, grown(solid))
    doubtful[ends[0][norm(pial[ends[0].ravel()] - pial[ends[1].ravel()]).reshape(-1, 3) > SURFACES.long_edge_mm]] = True
    for number in range(SURFACES.most_rounds):
        found = crossed(mesh, white, pial, mesh.triangles_at(doubtful))
        if not found.any():
            return
        rows = np.flatnonzero(found)
        halfway = (np.floor(plain[rows]) + np.ceil(plain[rows])) / 2
        if number < SURFACES.rounds_with_a_gap:
            white[rows] += SURFACES.white_pull * (halfway - white[rows])
            normals = _clear_ways(mesh.triangles[mesh.triangles_at(found)], white, rows)
            pial[rows] += SURFACES.pial_pull * (white[rows] + SURFACES.gap_mm * normals - pial[rows])
        else:
            white[rows] = pial[rows] = halfway
        close, around = np.zeros_like(solid), np.rint(white[rows]).astype(int)[:, None] + _CUBE
        close.put(np.ravel_multi_index(tuple(around.T), close.shape, mode="clip"), True)
        doubtful = found | _among(pial, close)
