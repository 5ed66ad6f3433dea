"""Closed surfaces of triangles."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hierseg.kernels import vertices as kernel

_CELL_MM = 2.0  # Points are sorted into cubes of this size, to find the nearest quickly.
TAUBIN = (0.5, -0.53) * 4  # steps that smooth a surface and do not shrink it (Taubin 1995)


def norm(vectors: np.ndarray) -> np.ndarray:
    """(N, 1) Their lengths, which are never quite 0."""
    return np.sqrt(np.einsum("nk,nk->n", vectors, vectors) + np.float32(1e-20))[:, None]


def nearest_mm(points: np.ndarray, targets: np.ndarray, most_mm: np.ndarray) -> np.ndarray:
    """The distance from each point to the nearest target, or its `most_mm` if that is less.

    SciPy's k-d tree takes several times as long, since it cannot be told a limit for each point.
    """
    corner = np.array([line.min() for line in targets.T], float)
    at = [((line - low) / _CELL_MM).astype(np.intp) for line, low in zip(targets.T, corner, strict=True)]
    cells = tuple(int(line.max()) + 1 for line in at)
    cell = np.ravel_multi_index(at, cells)
    first_in_cell = np.bincount(cell + 1, minlength=math.prod(cells) + 1).cumsum()
    in_order, distances = targets.take(np.argsort(cell), axis=0), most_mm.astype(float)
    kernel.shorten(points, in_order, first_in_cell, cells, corner, _CELL_MM, distances)
    return distances


@dataclass(frozen=True, eq=False)
class Mesh:
    """Which vertices the triangles join. They run anticlockwise when seen from outside."""

    triangles: np.ndarray  # (triangles, 3) int32
    vertices: int

    @cached_property
    def neighbours(self) -> Any:
        """A sparse matrix with a 1 for each two vertices that share an edge."""
        from scipy import sparse  # slow to import, and needed only for surfaces

        ends = (self.triangles.ravel(), np.roll(self.triangles, 1, axis=1).ravel())
        return sparse.csr_array((np.ones(self.triangles.size, np.float32), ends), (self.vertices,) * 2)

    def smoothed(self, values: np.ndarray, rates: tuple[float, ...]) -> np.ndarray:
        """For each rate in turn, every vertex's value moves that far towards the mean of its neighbours'."""
        first, neighbours = (np.asarray(x, np.int32) for x in (self.neighbours.indptr, self.neighbours.indices))
        rows = np.array(values, np.float32, order="C").reshape(self.vertices, -1)
        spare = np.empty_like(rows)
        for rate in rates:
            kernel.smooth(first, neighbours, rows, rate, spare)
            rows, spare = spare, rows
        return rows.reshape(values.shape)

    def triangles_at(self, vertices: np.ndarray) -> np.ndarray:
        """The numbers of those that have a corner in a mask of vertices."""
        a, b, c = vertices.take(self.triangles).T
        return np.flatnonzero(a | b | c)

    def triangle_normals(self, points: np.ndarray) -> np.ndarray:
        """Each is as long as its triangle is large."""
        a, b, c = (points.take(corner, axis=0) for corner in self.triangles.T)
        return np.cross(b - a, c - a) / 2

    def shared_out(self, of_triangles: np.ndarray) -> np.ndarray:
        """Each vertex gets a third of the value of each of its triangles."""
        return np.bincount(self.triangles.ravel(), of_triangles.repeat(3), self.vertices).astype(np.float32) / 3

    def areas(self, points: np.ndarray) -> np.ndarray:
        return self.shared_out(norm(self.triangle_normals(points))[:, 0])

    def normals(self, points: np.ndarray) -> np.ndarray:
        summed = np.column_stack([self.shared_out(x) for x in self.triangle_normals(points).T])
        return summed / norm(summed)
