"""Probabilities held as a few labels for each place."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hierseg.core.rows import put_rows, rows_of
from hierseg.kernels import sparse
from hierseg.kernels.threads import in_cached_pieces, in_pieces
from hierseg.kernels.wide import blend

_SAME = np.arange(1 << 16, dtype=np.uint16)  # the grouping that keeps every label apart
_EVEN = np.ones(1 << 16, np.float32)  # the odds that favour no label


@dataclass(frozen=True, eq=False)
class Candidates:
    """For each of N points, a few likely labels (uint16) and their probabilities (float32), both as (N, slots)."""

    labels: np.ndarray
    weights: np.ndarray

    @classmethod
    def empty(cls, count: int, slots: int) -> "Candidates":
        return cls(np.empty((count, slots), np.uint16), np.empty((count, slots), np.float32))

    @classmethod
    def certain(cls, labels: np.ndarray) -> "Candidates":
        return cls(labels.astype(np.uint16)[:, None], np.ones((len(labels), 1), np.float32))

    @classmethod
    def of_all(cls, weights: np.ndarray) -> "Candidates":
        """From weights (N, labels), with a slot for every label."""
        return cls(np.tile(np.arange(weights.shape[1], dtype=np.uint16), (len(weights), 1)), weights)

    def summed(self, columns: np.ndarray, count: int) -> np.ndarray:
        """The weights (N, count), each added to columns[label]."""
        dense, lookup = np.zeros((len(self.labels), count), np.float32), columns.astype(np.uint16)
        in_cached_pieces(lambda p: sparse.add_to_columns(self.labels[p], self.weights[p], lookup, dense[p]), len(dense))
        return dense

    def subset(self, chosen: np.ndarray) -> "Candidates":
        if chosen.dtype == bool:  # once for both arrays
            chosen = np.flatnonzero(chosen)
        return Candidates(rows_of(self.labels, chosen), rows_of(self.weights, chosen))

    def put(self, rows: np.ndarray, new: "Candidates") -> None:
        """Replace some rows, in place."""
        put_rows(self.labels, rows, new.labels)
        put_rows(self.weights, rows, new.weights)

    def regrouped(self, groups: np.ndarray, slots: int) -> "Candidates":
        """Summed by groups[label], likeliest first."""
        out, lookup = Candidates.empty(len(self.labels), slots), groups.astype(np.uint16)
        in_cached_pieces(
            lambda p: sparse.regroup(self.labels[p], self.weights[p], lookup, out.labels[p], out.weights[p]),
            len(self.labels),
            each=3,
        )
        return out

    def times(self, factors: np.ndarray) -> "Candidates":
        out = np.empty_like(self.weights)
        in_cached_pieces(lambda p: np.multiply(self.weights[p], factors[p], out=out[p]), len(out))
        return Candidates(self.labels, out)

    def weights_of(self, wanted: np.ndarray) -> np.ndarray:
        """The weight of each of some labels (N, some)."""
        out = np.empty(wanted.shape, np.float32)
        sparse.weights_of(self.labels, self.weights, wanted, out)
        return out

    def best(self, odds: np.ndarray = _EVEN) -> np.ndarray:
        """The likeliest label of each point, after each weight is multiplied by odds[label]."""
        (labels, weights), out = self._packed(), np.empty(len(self.labels), np.uint16)
        in_cached_pieces(lambda p: sparse.best(labels[p], weights[p], odds, out[p]), len(out))
        return out

    def expected(self, by_label: np.ndarray) -> np.ndarray:
        """The mean of by_label[label] at each point. For a mask of labels, their total probability."""
        lookup, out = by_label.astype(np.float32), np.empty(len(self.labels), np.float32)
        in_cached_pieces(lambda p: sparse.expected(self.labels[p], self.weights[p], lookup, out[p]), len(out))
        return out

    def totals(self, labels: int, counts: np.ndarray | float = 1) -> np.ndarray:
        """The sum of each label's weights, with each point counted `counts` times. That may be a mask."""
        (own, weights), counted = self._packed(), np.broadcast_to(counts, len(self.labels))

        def piece(p: slice) -> np.ndarray:
            totals = np.zeros(labels)
            sparse.add_to_totals(own[p], weights[p], counted[p].astype(np.float32), totals)
            return totals

        return np.sum(in_cached_pieces(piece, len(self.labels)), axis=0)

    def _packed(self) -> tuple[np.ndarray, np.ndarray]:
        return np.ascontiguousarray(self.labels, np.uint16), np.ascontiguousarray(self.weights, np.float32)

    def shares(self) -> np.ndarray:
        """The weights in 255ths."""
        return (self.weights * np.float32(255) + np.float32(0.5)).astype(np.uint8)


@dataclass(frozen=True, eq=False)
class SparseMaps:
    """Probability maps on a grid whose first voxel is at 0 mm: labels and shares (X, Y, Z, slots), likeliest first."""

    labels: np.ndarray  # uint16
    shares: np.ndarray  # uint8, in 255ths
    spacing_mm: float

    @classmethod
    def of(cls, candidates: Candidates, shape: tuple[int, ...], spacing_mm: float) -> "SparseMaps":
        labels, shares = np.empty_like(candidates.labels), np.empty(candidates.labels.shape, np.uint8)

        def piece(p: slice) -> None:
            shares[p] = Candidates(labels[p], candidates.weights[p]).shares()
            labels[p] = candidates.labels[p] * (shares[p] > 0)

        in_cached_pieces(piece, len(labels))
        return cls(labels.reshape(*shape, -1), shares.reshape(*shape, -1), spacing_mm)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.labels.shape[:3]

    @property
    def extent_mm(self) -> np.ndarray:
        return (np.array(self.shape) - 1) * self.spacing_mm

    @property
    def rows(self) -> Candidates:
        """Every voxel, with weights that are still 255ths."""
        slots = self.labels.shape[3]
        return Candidates(self.labels.reshape(-1, slots), self.shares.reshape(-1, slots))

    def sample(self, points_mm: np.ndarray, slots: int) -> Candidates:
        out, per_mm = Candidates.empty(len(points_mm), slots), 1 / self.spacing_mm
        points_mm = np.ascontiguousarray(points_mm)
        in_cached_pieces(
            lambda p: blend.sample(self.labels, self.shares, points_mm[p], per_mm, out.labels[p], out.weights[p]),
            len(points_mm),
            each=4,
        )
        return out

    def shares_of(self, wanted: np.ndarray, points_mm: np.ndarray) -> np.ndarray:
        """The probabilities of the labels `wanted` (N, some) at the points."""
        out = np.empty(wanted.shape, np.float32)
        blend.shares_of(self.labels, self.shares, np.ascontiguousarray(points_mm), 1 / self.spacing_mm, wanted, out)
        return out

    def regrouped(self, groups: np.ndarray, slots: int) -> "SparseMaps":
        return SparseMaps.of(self.rows.regrouped(groups, slots), self.shape, self.spacing_mm)

    def dense(self, by_label: np.ndarray) -> np.ndarray:
        """The map of a mask of labels, or the mean of any value by label."""
        return (self.rows.expected(by_label) / np.float32(255)).reshape(self.shape)

    def coarsened(self, spacing_mm: float, slots: int) -> "SparseMaps":
        shape, ratio = _covering(self.extent_mm, spacing_mm), spacing_mm / self.spacing_mm
        out = Candidates.empty(math.prod(shape), slots)
        labels, weights = out.labels.reshape(*shape, slots), out.weights.reshape(*shape, slots)
        in_pieces(lambda p: blend.coarsen(self.labels, self.shares, ratio, p.start, labels[p], weights[p]), shape[0])
        return SparseMaps.of(out, shape, spacing_mm)


def _covering(extent_mm: np.ndarray, spacing_mm: float) -> tuple[int, ...]:
    """The shape of the smallest grid that spans an extent."""
    return tuple(int(n) for n in np.maximum(2, np.ceil(extent_mm / spacing_mm - 1e-6) + 1))


class Tally:
    """How often each label fell on each voxel of a grid (Fischl's eq. 6, before the division)."""

    SLOTS = 12

    def __init__(self, extent_mm: np.ndarray, spacing_mm: float) -> None:
        self.shape = _covering(extent_mm, spacing_mm)
        self.spacing_mm = spacing_mm
        self.labels = np.zeros((*self.shape, self.SLOTS), np.uint16)
        self.counts = np.zeros((*self.shape, self.SLOTS), np.float32)

    def add(self, points_mm: np.ndarray, labels: np.ndarray, shares: np.ndarray | None = None) -> None:
        """Count `labels` (N), or labels (N, slots) with their shares, at the points."""
        columns = labels.reshape(len(labels), -1)
        if shares is None:
            weights = np.ones(columns.shape, np.uint8)
        else:
            weights = shares
        per_mm = 1 / self.spacing_mm
        in_pieces(
            lambda p: sparse.accumulate(points_mm, per_mm, columns, weights, p.start, p.stop, self.labels, self.counts),
            self.shape[0],
            pieces=4,
        )

    def compact(self, slots: int) -> tuple[np.ndarray, np.ndarray]:
        """The labels and counts of the fullest slots, in little memory."""
        counts = Candidates(self.labels.reshape(-1, self.SLOTS), self.counts.reshape(-1, self.SLOTS))
        rows = counts.regrouped(_SAME, slots)
        weights = (rows.weights * np.einsum("ns->n", counts.weights)[:, None]).astype(np.float16)
        return rows.labels.reshape(*self.shape, slots), weights.reshape(*self.shape, slots)


def summed_maps(counts: Sequence[tuple[np.ndarray, np.ndarray]], spacing_mm: float, slots: int) -> SparseMaps:
    """Probabilities from several pairs of labels and counts (X, Y, Z, slots). A voxel that nothing reached is background."""
    shape = counts[0][0].shape[:3]
    out = Candidates.empty(math.prod(shape), slots)

    def plane(x: slice) -> None:
        labels, weights = (np.concatenate([pair[n][x.start] for pair in counts], axis=2) for n in (0, 1))
        rows = slice(x.start * shape[1] * shape[2], x.stop * shape[1] * shape[2])
        width = labels.shape[2]
        sparse.regroup(
            labels.reshape(-1, width),
            weights.reshape(-1, width).astype(np.float32),
            _SAME,
            out.labels[rows],
            out.weights[rows],
        )

    in_pieces(plane, shape[0], pieces=shape[0])
    out.weights[out.weights[:, 0] == 0, 0] = 1
    return SparseMaps.of(out, shape, spacing_mm)


def grid_points(shape: tuple[int, ...], spacing_mm: float | np.ndarray, first_mm: float | np.ndarray = 0) -> np.ndarray:
    """Every voxel's position (N, 3), in array order."""
    steps, first = np.broadcast_to(spacing_mm, 3), np.broadcast_to(first_mm, 3).astype(np.float32)
    x, y, z = ((np.arange(n) * step).astype(np.float32) + at for n, step, at in zip(shape, steps, first, strict=True))
    points = np.empty((*shape, 3), np.float32)
    points[:1, ..., 1], points[:1, ..., 2] = y[:, None], z
    points[1:] = points[:1]
    points[..., 0] = x[:, None, None]
    return points.reshape(-1, 3)
