"""Matching many images to one target, each in a few steps of Gauss and Newton.

An image looks much like the target, so the target's own edges say how far each knot should move for a given force. Unlike
`match.matched`, this does not keep a warp from folding. That does no harm where the warp only fetches labels.
"""

from dataclasses import dataclass, replace

import numpy as np

from hierseg.core.grid import Samples, lattice_strides
from hierseg.kernels.wide import elastic
from hierseg.registration.match import mismatch
from hierseg.registration.settings import REGISTRATION
from hierseg.registration.warp import Warp


@dataclass(frozen=True, eq=False)
class Target:
    samples: Samples
    wanted: np.ndarray  # (samples) uint8
    curvature: np.ndarray  # (X, Y, Z) about the second derivative of the mismatch by a knot, along any axis

    @classmethod
    def of(
        cls, image: np.ndarray, compared: np.ndarray, spacing_mm: np.ndarray, step_mm: float, grid: Warp
    ) -> "Target":
        """For the voxels of a mask in an image of bytes, on a lattice of about `step_mm`, and for the knots of `grid`."""
        samples, strides = Samples.within(compared, spacing_mm, step_mm), lattice_strides(spacing_mm, step_mm)
        lattice = tuple(slice(None, None, s) for s in strides)
        shown = np.pad(np.where(compared[lattice], image[lattice], np.float32(np.nan)), 1, constant_values=np.nan)
        slopes = np.gradient(shown, *(strides * spacing_mm).tolist())
        steepness = np.nansum(np.square(slopes), axis=0)[1:-1, 1:-1, 1:-1]
        for knots, mm in zip(
            grid.knots.shape, strides * spacing_mm, strict=False
        ):  # Each pass moves an axis to the end.
            apart = np.subtract.outer(np.arange(len(steepness)) * mm / grid.spacing_mm, np.arange(knots))
            steepness = np.einsum("xyz,xk->yzk", steepness, np.maximum(0, 1 - np.abs(apart), dtype=np.float32))
        steepness += REGISTRATION.flat_damping * steepness.mean()
        curvature = REGISTRATION.step_damping * samples.each_mm3 * steepness / REGISTRATION.soft_difference**2
        return cls(samples, samples.read(image), np.ascontiguousarray(curvature, np.float32))

    def matched(self, warp: Warp, image: np.ndarray, stiffness: float, steps: int) -> Warp:
        """A warp to the indices of an image of bytes, under which it looks more like the target. The change u lowers

        E = mismatch + stiffness * the integral of |grad u| ** 2
        """
        change = before = np.zeros_like(warp.knots)
        for _ in range(steps):
            change, before = change + np.float32(REGISTRATION.momentum) * (change - before), change
            gradient = mismatch(replace(warp, knots=warp.knots + change), self.samples, self.wanted, image)[1]
            elastic.relax(change, gradient, self.curvature, 2 * stiffness * warp.spacing_mm, warp.spacing_mm / 2)
        return replace(warp, knots=warp.knots + change)
