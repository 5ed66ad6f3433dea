"""The deformable map from a scan's millimetres to an atlas's: a displacement on a grid of knots, then an affine map."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy

from hierseg.core.sparse import grid_points
from hierseg.core.volume import moved
from hierseg.kernels.threads import in_cached_pieces
from hierseg.kernels.wide import elastic
from hierseg.kernels.wide import warp as kernel
from hierseg.registration.settings import REGISTRATION


@dataclass(frozen=True, eq=False)
class Warp:
    matrix: np.ndarray  # 4 x 4
    knots: np.ndarray  # (X, Y, Z, 3) float32 displacements, trilinear between knots; the first knot is at 0 mm
    spacing_mm: float

    @classmethod
    def affine(cls, matrix: np.ndarray, extent_mm: np.ndarray, spacing_mm: float) -> "Warp":
        shape = np.floor(extent_mm / spacing_mm).astype(int) + 2
        return cls(matrix, np.zeros((*shape, 3), np.float32), spacing_mm)

    def __call__(self, points_mm: np.ndarray) -> np.ndarray:
        out, matrix = np.empty_like(points_mm), np.ascontiguousarray(self.matrix[:3], np.float32)
        in_cached_pieces(
            lambda p: kernel.transform(points_mm[p], self.knots, self.spacing_mm, matrix, out[p]), len(out)
        )
        return out

    @property
    def cells(self) -> tuple[int, ...]:
        return tuple(n - 1 for n in self.knots.shape[:3])

    def knot_points(self) -> np.ndarray:
        return grid_points(self.knots.shape[:3], self.spacing_mm)

    def regridded(self, spacing_mm: float, extent_mm: np.ndarray) -> "Warp":
        """The same map on a grid of knots with another spacing. It is exact if the new spacing divides the old one."""
        if spacing_mm == self.spacing_mm:
            return self
        new = Warp.affine(self.matrix, extent_mm, spacing_mm)
        points = new.knot_points()
        return replace(new, knots=(replace(self, matrix=np.eye(4))(points) - points).reshape(new.knots.shape))

    def nearest_affine(self, over_mm: np.ndarray) -> np.ndarray:
        """The 4 x 4 matrix that comes closest to the warp over some points, by least squares."""
        design = np.c_[over_mm, np.ones(len(over_mm))]
        normal, target = np.einsum("na,nb->ab", design, design), np.einsum("na,nb->ab", design, self(over_mm))
        return np.vstack([np.linalg.lstsq(normal, target, rcond=None)[0].T, [0, 0, 0, 1]])

    @classmethod
    def through(cls, mapping: Callable[[np.ndarray], np.ndarray], matrix: np.ndarray, like: "Warp") -> "Warp":
        """The warp with this affine part and the knots of `like` that agrees with `mapping` at every knot."""
        points = like.knot_points()
        displacements = moved(np.linalg.inv(matrix), mapping(points)) - points
        return cls(matrix, displacements.reshape(like.knots.shape), like.spacing_mm)

    def least_jacobians(self) -> np.ndarray:
        """For each cell, the smallest volume ratio at its corners, without the affine part."""
        least = np.empty(self.cells, np.float32)
        elastic.elastic_energy(self.knots, self.spacing_mm, np.zeros_like(least), np.zeros_like(self.knots), least)
        return least

    def unfolded(self) -> "Warp":
        """The map relaxed around any cell that has collapsed, until none has."""
        warp = self
        for attempt in range(200):
            collapsed = ~(warp.least_jacobians() > REGISTRATION.least_jacobian)
            if not collapsed.any():
                return warp
            near = scipy.ndimage.maximum_filter(np.pad(collapsed, (0, 1)), 2 + 2 * (attempt // 3))
            smooth = scipy.ndimage.uniform_filter(warp.knots, (3, 3, 3, 1), mode="nearest")
            warp = replace(warp, knots=np.where(near[..., None], (warp.knots + smooth) / 2, warp.knots))
        raise ArithmeticError("the deformation could not be unfolded")

    def as_polynomial(self, order: int, over_mm: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """The polynomial map of this order that comes closest to the warp over some points. Order 1 is affine."""
        some = np.ascontiguousarray(over_mm[:: 1 + len(over_mm) // 20_000])
        low, size = some.min(axis=0), np.ptp(some, axis=0) + 1
        powers = [p for p in np.ndindex(order + 1, order + 1, order + 1) if sum(p) <= order]

        def basis(points: np.ndarray) -> np.ndarray:
            x, y, z = (
                np.polynomial.legendre.legvander(line, order)
                for line in (2 * (points - low) / size - 1).T.astype(float)
            )
            return np.stack([x[:, a] * y[:, b] * z[:, c] for a, b, c in powers], axis=1)

        if order == 1:
            return partial(moved, self.nearest_affine(some))
        knots, coefficients = self.knot_points(), np.linalg.lstsq(basis(some), self(some), rcond=None)[0]
        return Warp(
            np.eye(4),
            (basis(knots) @ coefficients - knots).astype(np.float32).reshape(self.knots.shape),
            self.spacing_mm,
        )

    def inverse(self, points_mm: np.ndarray) -> np.ndarray:
        """The scan's points that map to these atlas points, by damped fixed-point iteration."""
        target = moved(np.linalg.inv(self.matrix), points_mm)
        displace, found = replace(self, matrix=np.eye(4)), target.copy()
        active = np.arange(len(found))
        for iteration in range(80):
            miss = target[active] - displace(found[active])
            if iteration < 8:
                damping = 0.8
            else:
                damping = 0.4
            found[active] += np.float32(damping) * miss
            active = active[np.einsum("nk,nk->n", miss, miss) > 0.03**2]
            if not len(active):
                break
        return found
