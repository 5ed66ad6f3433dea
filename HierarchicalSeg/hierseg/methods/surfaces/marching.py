"""Marching cubes (Lorensen and Cline 1987), in the form that keeps the topology of `kernels/topology.pyx`.

VTK's and scikit-image's join voxels by other rules, so they would add handles to a solid that has none.
"""

import itertools
from collections.abc import Iterator
from functools import cache

import numpy as np

from hierseg.core.mesh import Mesh

Edge = tuple[int, int]  # of a cube, as two corners. A corner's bits 4, 2 and 1 are its x, y and z.
_EDGES = [(corner, corner + bit) for bit in (4, 2, 1) for corner in range(8) if not corner & bit]
_FACES = (
    (0, 1, 3, 2),
    (4, 6, 7, 5),
    (0, 4, 5, 1),
    (2, 3, 7, 6),
    (0, 2, 6, 4),
    (1, 5, 7, 3),
)  # anticlockwise from outside


def _loops(case: int) -> Iterator[list[Edge]]:
    """The rings of edges that the surface cuts. On each face, every run of solid corners is cut off by itself."""
    following = {}
    for face in _FACES:
        sides = list(itertools.pairwise(face * 3))
        for number, (a, b) in enumerate(sides[:4]):
            if case >> b & 1 and not case >> a & 1:
                c, d = next(side for side in sides[number + 1 :] if not case >> side[1] & 1)
                following[min(a, b), max(a, b)] = (min(c, d), max(c, d))
    while following:
        loop = [next(iter(following))]
        while (edge := following.pop(loop[-1])) != loop[0]:
            loop.append(edge)
        yield loop


def _triangulated(loop: list[Edge]) -> tuple[float, list[int]]:
    """The total length and the triangles of the shortest filling. No line may lie in a face, where the next cube could draw it too."""
    if len(loop) < 3:
        return 0, []
    options = []
    for middle in range(1, len(loop) - 1):
        parts = (loop[: middle + 1], loop[middle:])
        fillings = [_triangulated(part) for part in parts]
        length = sum(
            _length(part[0], part[-1]) + filling[0]
            for part, filling in zip(parts, fillings, strict=True)
            if len(part) > 2
        )
        options.append((length, [_EDGES.index(loop[n]) for n in (0, middle, -1)] + fillings[0][1] + fillings[1][1]))
    return min(options)


@cache
def _length(first: Edge, second: Edge) -> float:
    if any({*first, *second} <= set(face) for face in _FACES):
        return np.inf
    return sum((sum(c & bit for c in first) - sum(c & bit for c in second)) ** 2 / bit**2 for bit in (4, 2, 1)) ** 0.5


@cache
def _table() -> np.ndarray:
    """(256, 5, 3) The edges of each case's triangles, and -1 for the rest."""
    table = np.full((256, 15), -1, np.int8)
    for case in range(256):
        edges = [edge for loop in _loops(case) for edge in _triangulated(loop)[1]]
        table[case, : len(edges)] = edges
    return table.reshape(256, 5, 3)


def surface_of(values: np.ndarray) -> tuple[Mesh, np.ndarray]:
    """The surface where the values cross one half, and its points as voxel indices. The outermost voxels must lie under it."""
    solid, flat = (values > 0.5).ravel(), values.ravel()
    strides = np.array([values.shape[1] * values.shape[2], values.shape[2], 1])
    vertex_at, parts, count = np.empty((3, len(solid)), np.int32), [], 0
    for axis, stride in enumerate(strides):
        at = np.flatnonzero(solid[:-stride] != solid[stride:])
        points = np.column_stack(np.unravel_index(at, values.shape)).astype(np.float32)
        points[:, axis] += (0.5 - flat[at]) / (flat[at + stride] - flat[at])
        vertex_at[axis, at] = np.arange(count, count := count + len(at))
        parts.append(points)

    offsets = np.array(list(np.ndindex(2, 2, 2))) @ strides
    cases = np.zeros(len(solid) - offsets[-1], np.uint8)
    for corner, offset in enumerate(offsets):
        cases |= solid[offset : offset + len(cases)].view(np.uint8) << corner
    cubes = np.flatnonzero((cases > 0) & (cases < 255))
    edges = _table()[cases[cubes]]
    cube, slot = np.nonzero(edges[..., 0] >= 0)
    of_edge = np.arange(12) // 4 * len(solid) + offsets[[first for first, _ in _EDGES]]
    triangles = vertex_at.ravel()[cubes[cube, None] + of_edge[edges[cube, slot]]]
    return Mesh(triangles, count), np.concatenate(parts)
