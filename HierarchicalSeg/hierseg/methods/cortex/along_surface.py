"""Naming the cortex along its surface, so that the regions' borders lie in the depths of the sulci.

An atlas that is laid on a volume often gives one bank of a sulcus the name of the other. On the surface those banks are far
apart. So each place's name is decided by a random walk (Grady 2006) that seldom crosses a fundus, and so pools a gyrus's votes.
"""

import numpy as np

from hierseg.core.cortical_regions import REGIONS
from hierseg.core.grid import Samples
from hierseg.core.sparse import Candidates
from hierseg.core.surface import Hemisphere

PATCH_MM = 3.0  # The walk is solved on patches of about this size, to save time.
# How strongly a place is tied to its neighbours on a crown, against the atlas's vote there; and by what factor of e that
# falls for each millimetre that the place lies sunk below its surroundings. Chosen on the two AOMIC heads.
TIE, FALL = 5.0, 3.0
SURROUNDINGS = (1.0,) * 6  # the steps of smoothing that give those surroundings


def named(hemisphere: Hemisphere, prior: Candidates, slots: int) -> Candidates:
    """From the atlas's probabilities of REGIONS at each vertex to the final ones."""
    from scipy import sparse  # slow to import, and needed only for surfaces
    from scipy.sparse import csgraph, linalg

    mesh, white, edges = hemisphere.mesh, hemisphere.white, hemisphere.mesh.neighbours.tocoo()
    cube = np.floor(white / PATCH_MM) @ np.array([1, 256, 65536], np.float32)
    within = cube[edges.row] == cube[edges.col]
    pairs = (edges.row[within], edges.col[within])
    count, patch = csgraph.connected_components(
        sparse.csr_array((edges.data[within], pairs), edges.shape), directed=False
    )
    gather = sparse.csr_array((np.ones(len(patch), np.float32), (patch, np.arange(len(patch)))))
    sizes = gather.sum(axis=1)

    links = sparse.csr_array(
        (edges.data[~within], (patch[edges.row[~within]], patch[edges.col[~within]])), (count, count)
    )
    centres = around = gather @ white / sizes[:, None]
    for _ in SURROUNDINGS:
        around = links @ around / links.sum(axis=1)[:, None]
    sunk_mm = np.einsum("nk,nk->n", around - centres, gather @ mesh.normals(white) / sizes[:, None])
    ease = sparse.diags_array(np.exp(-FALL / 2 * np.maximum(sunk_mm, 0)))
    ties = TIE * (ease @ links @ ease)

    voting = hemisphere.is_cortex + np.float32(0.01)
    votes = gather @ (prior.summed(np.arange(len(REGIONS)), len(REGIONS)) * voting[:, None])
    system = sparse.diags_array(gather @ voting + ties.sum(axis=1)) - ties
    chances = linalg.splu(system.tocsc().astype(float)).solve(votes.astype(float)).astype(np.float32)
    return Candidates.of_all(mesh.smoothed(chances[patch], (1,) * 3)).regrouped(np.arange(len(REGIONS)), slots)


def nearest_vertices(
    voxels: Samples, wanted: np.ndarray, white: np.ndarray, pial: np.ndarray, rounds: int = 4
) -> np.ndarray:
    """For each of the `wanted` voxels a vertex whose column of cortex passes through it or near it. All others get -1."""
    vertex_at, numbers = np.full(np.add(voxels.shape, 2), -1, np.int32), np.arange(len(white), dtype=np.int32)
    for depth in (1, 0, 0.8, 0.2, 0.6, 0.4):
        at = np.rint((white + np.float32(depth) * (pial - white)) / voxels.spacing_mm).astype(int)
        vertex_at[tuple(np.clip(at, 0, np.array(voxels.shape) - 1).T + 1)] = numbers
    flat, waiting = vertex_at.ravel(), voxels.padded[wanted]
    for _ in range(rounds):
        waiting = waiting[flat[waiting] < 0]
        flat[waiting] = flat[waiting[:, None] + voxels.steps].max(axis=1)
    return np.where(wanted, flat[voxels.padded], -1)
