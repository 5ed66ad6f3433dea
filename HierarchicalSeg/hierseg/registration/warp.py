"""The deformable map from a scan's millimetres to an atlas's: a displacement on a grid of nodes, then an affine map."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from hierseg.core.sparse import grid_points
from hierseg.core.volume import moved
from hierseg.kernels.threads import in_pieces
from hierseg.kernels.wide import warp as kernel

LEAST_JACOBIAN = 0.02


@dataclass(frozen=True, eq=False)
class Warp:
    matrix: np.ndarray  # 4 x 4
    nodes: np.ndarray  # (X, Y, Z, 3) float32 displacements, trilinear between nodes; the first node is at 0 mm
    spacing_mm: float

    @classmethod
    def affine(cls, matrix: np.ndarray, extent_mm: np.ndarray, spacing_mm: float) -> "Warp":
        shape = np.floor(extent_mm / spacing_mm).astype(int) + 2
        return cls(matrix, np.zeros((*shape, 3), np.float32), spacing_mm)

    def __call__(self, points_mm: np.ndarray) -> np.ndarray:
        out, matrix = np.empty_like(points_mm), np.ascontiguousarray(self.matrix[:3], np.float32)
        in_pieces(lambda p: kernel.transform(points_mm[p], self.nodes, self.spacing_mm, matrix, out[p]), len(points_mm))
        return out

    @property
    def cells(self) -> tuple[int, ...]:
        return tuple(n - 1 for n in self.nodes.shape[:3])

    def node_points(self) -> np.ndarray:
        return grid_points(self.nodes.shape[:3], self.spacing_mm)

    def regridded(self, spacing_mm: float, extent_mm: np.ndarray) -> "Warp":
        """The same map on other nodes: exactly so where the spacing divides the old one."""
        if spacing_mm == self.spacing_mm:
            return self
        new = Warp.affine(self.matrix, extent_mm, spacing_mm)
        points = new.node_points()
        return replace(new, nodes=(replace(self, matrix=np.eye(4))(points) - points).reshape(new.nodes.shape))

    def least_jacobians(self) -> np.ndarray:
        """For each cell, the smallest volume ratio at its corners, without the affine part."""
        least = np.empty(self.cells, np.float32)
        kernel.elastic_energy(self.nodes, self.spacing_mm, np.zeros_like(least), np.zeros_like(self.nodes), least)
        return least

    def unfolded(self) -> "Warp":
        """The map relaxed around any cell that has collapsed, until none has."""
        warp = self
        for attempt in range(200):
            collapsed = ~(warp.least_jacobians() > LEAST_JACOBIAN)
            if not collapsed.any():
                return warp
            near = ndimage.maximum_filter(np.pad(collapsed, (0, 1)), 2 + 2 * (attempt // 3))
            smooth = ndimage.uniform_filter(warp.nodes, (3, 3, 3, 1), mode="nearest")
            warp = replace(warp, nodes=np.where(near[..., None], (warp.nodes + smooth) / 2, warp.nodes))
        raise ArithmeticError("the deformation could not be unfolded")

    def inverse(self, points_mm: np.ndarray) -> np.ndarray:
        """The scan's points that map to these atlas points, by damped fixed-point iteration."""
        target = moved(np.linalg.inv(self.matrix), points_mm)
        displace, found = replace(self, matrix=np.eye(4)), target.copy()
        active = np.arange(len(found))
        for iteration in range(80):
            miss = target[active] - displace(found[active])
            found[active] += np.float32(0.8 if iteration < 8 else 0.4) * miss
            active = active[np.einsum("nk,nk->n", miss, miss) > 0.03**2]
            if not len(active):
                break
        return found
