"""A hemisphere's white surface as patches of three sizes, with what the naming network is told of their shape."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hierseg.core.surface import Hemisphere

SIZES_MM = (3.0, 6.0, 12.0)
VIEWS = 5  # A patch sees its own values, its neighbours' mean, and their slope along three axes.
_SMOOTHINGS = (2, 6)  # At each size, a patch is compared with its surroundings after this many steps of smoothing.


@dataclass(frozen=True, eq=False)
class Level:
    """Its members are sparse matrices. The finer level of the first is that of the vertices."""

    mean: Any  # (patches, finer) takes the mean over each patch
    spread: Any  # (finer, patches) gives each patch's value to its parts
    views: Any  # (patches * VIEWS, patches)


@dataclass(frozen=True, eq=False)
class Patches:
    levels: tuple[Level, ...]
    middles: np.ndarray  # (finest patches, 3) half-way through the cortex, in the hemisphere's own millimetres
    shape: np.ndarray  # (finest patches, features) which way each faces, and how far it lies sunk in a sulcus

    @classmethod
    def of(cls, hemisphere: Hemisphere, to_atlas: np.ndarray, shift_mm: float = 0) -> "Patches":
        """`to_atlas` (3, 3) turns and scales the head to the atlas. The right hemisphere is then mirrored.

        The cubes that cut the surface into patches are moved by `shift_mm` along each axis.
        """
        if hemisphere.side == "right":
            side = -1
        else:
            side = 1
        mirror = np.diag([side, 1, 1])
        turn = (mirror @ to_atlas).astype(np.float32)
        points, normals = (np.einsum("ij,nj->ni", turn, x) for x in (hemisphere.white, hemisphere.normals))
        links, levels, features = hemisphere.mesh.neighbours.tocoo(), list[Level](), []
        for mm in SIZES_MM:
            level, links = _coarsened(links, points + np.float32(shift_mm), mm)
            points, normals = level.mean @ points, level.mean @ normals
            levels.append(level)
            own = np.hstack([normals, *_depths(level, points, normals, mm)])
            for finer in levels[:0:-1]:
                own = finer.spread @ own
            features.append(own)
        features.append(levels[0].mean @ hemisphere.is_cortex.astype(np.float32)[:, None])
        return cls(tuple(levels), levels[0].mean @ ((hemisphere.white + hemisphere.pial) / 2), np.hstack(features))


def _coarsened(links: Any, points: np.ndarray, mm: float) -> tuple[Level, Any]:
    """A patch is a connected piece of the surface within one cube, so the two banks of a sulcus stay apart."""
    from scipy import sparse  # slow to import, and needed only for surfaces
    from scipy.sparse import csgraph

    cube = np.einsum("nk,k->n", np.floor(points / mm), np.array([1, 256, 65536], np.float32))
    within = cube[links.row] == cube[links.col]
    inner = sparse.csr_array((links.data[within], (links.row[within], links.col[within])), links.shape)
    count, patch = csgraph.connected_components(inner, directed=False)
    spread = sparse.csr_array((np.ones(len(patch), np.float32), patch, np.arange(len(patch) + 1)), (len(patch), count))
    mean = sparse.diags_array(1 / spread.sum(axis=0)) @ spread.T.tocsr()

    between = (patch[links.row[~within]], patch[links.col[~within]])
    links = sparse.csr_array((links.data[~within], between), (count, count)).tocoo()
    share, centres = links.data / links.sum(axis=1)[links.row], mean @ points
    slopes = share[:, None] * (centres[links.col] - centres[links.row]) * np.float32(2 / mm)
    values = np.concatenate([np.ones(count, np.float32), share, *slopes.T])
    rows = np.concatenate([VIEWS * np.arange(count), *(VIEWS * links.row + view for view in range(1, VIEWS))])
    columns = np.concatenate([np.arange(count), np.tile(links.col, VIEWS - 1)])
    return Level(mean, spread, sparse.csr_array((values, (rows, columns)), (VIEWS * count, count))), links


def _depths(level: Level, centres: np.ndarray, normals: np.ndarray, mm: float) -> list[np.ndarray]:
    """The way from each patch to the middle of its surroundings, and that way's part along the normal."""
    neighbours, around, found = level.views[1::VIEWS], centres, []
    for step in range(1, max(_SMOOTHINGS) + 1):
        around = neighbours @ around
        if step in _SMOOTHINGS:
            way = (around - centres) / np.float32(0.2 * mm * step**0.5)
            found += [way, np.einsum("nk,nk->n", way, normals)[:, None]]
    return found
