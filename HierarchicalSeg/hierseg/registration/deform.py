"""Fitting a warp: the likeliest deformation of the atlas's priors, given each point's likelihood under each label."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hierseg.core.grid import Samples
from hierseg.core.sparse import SparseMaps
from hierseg.kernels.threads import in_pieces
from hierseg.kernels.wide import elastic
from hierseg.kernels.wide import warp as kernel
from hierseg.registration.lbfgs import minimise
from hierseg.registration.settings import REGISTRATION
from hierseg.registration.warp import Warp


@dataclass(frozen=True, eq=False)
class Evidence:
    """Sample n has likelihood table[rows[n], label] under a label. Each row's largest value is 1."""

    samples: Samples
    rows: np.ndarray
    table: np.ndarray

    @cached_property
    def packed(self) -> np.ndarray:
        """The table as the kernel takes it: in whole numbers, and widened to the size that its vector code needs."""
        packed = np.zeros((len(self.table), max(32, self.table.shape[1])), np.uint16)
        packed[:, : self.table.shape[1]] = self.table * np.float32(32767) + np.float32(0.5)
        return packed

    @cached_property
    def x_mm(self) -> np.ndarray:
        """The samples' first coordinates, which rise."""
        return np.ascontiguousarray(self.samples.points_mm[:, 0])


def warp_energy(warp: Warp, priors: SparseMaps, evidence: Evidence, stiffness: np.ndarray) -> tuple[float, np.ndarray]:
    """The energy of a warp T, and its derivative by the knots (X, Y, Z, 3), in nats times cubic millimetres.

        E = -sum over the samples x of volume * log(sum over c of prior[T(x), c] likelihood[x, c] + floor) + elastic energy

    `stiffness` weighs the elastic energy of each cell between the knots.
    """
    points, table, spacing = evidence.samples.points_mm, evidence.packed, warp.spacing_mm
    matrix = np.ascontiguousarray(warp.matrix[:3] / priors.spacing_mm, np.float32)
    gradient, least = np.zeros(warp.knots.shape, np.float32), np.empty_like(stiffness)
    planes_mm = (np.arange(warp.cells[0]) * spacing).astype(np.float32)
    first_point = [*np.searchsorted(evidence.x_mm, planes_mm).tolist(), len(points)]

    def slab(cells: slice) -> tuple[float, int, np.ndarray]:
        low = max(cells.start - 1, 0)  # a spare plane each side takes a point that rounds across the slab's face
        part = np.zeros(warp.knots[low : cells.stop + 2].shape, np.float32)
        inside = slice(first_point[cells.start], first_point[cells.stop])
        energy = kernel.data_energy(
            points[inside], evidence.rows[inside], table, priors.labels, priors.shares,
            warp.knots, spacing, matrix, REGISTRATION.probability_floor, evidence.samples.each_mm3, low, part,
        )  # fmt: skip
        knots = warp.knots[cells.start : cells.stop + 1]
        energy += elastic.elastic_energy(knots, spacing, stiffness[cells], part[cells.start - low :], least[cells])
        return energy, low, part

    total = 0.0
    for energy, low, part in in_pieces(slab, warp.cells[0], pieces=8):
        total += energy
        gradient[low : low + len(part)] += part
    return total, gradient


def elastic_energy(warp: Warp, stiffness: np.ndarray) -> float:
    """What the deformation costs, in the units of `warp_energy`."""
    by_cell = np.ascontiguousarray(stiffness, np.float32)
    return elastic.elastic_energy(
        warp.knots, warp.spacing_mm, by_cell, np.zeros_like(warp.knots), np.empty_like(by_cell)
    )


def deform(warp: Warp, priors: SparseMaps, evidence: Evidence, stiffness: np.ndarray | float, iterations: int) -> Warp:
    """A better warp, which does not fold. `stiffness` is one value, or one for each cell."""
    by_cell = np.ascontiguousarray(np.broadcast_to(stiffness, warp.cells), np.float32)
    knots = minimise(
        lambda knots: warp_energy(replace(warp, knots=knots), priors, evidence, by_cell),
        warp.knots,
        iterations,
        largest_step=warp.spacing_mm / 2,
    )
    return replace(warp, knots=knots).unfolded()
