"""What the tissue classifier is shown: the whole brain in voxels of 1 mm along the scan's own axes, and the prior in cells of 2 mm."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hierseg.core.labels import LabelTable
from hierseg.core.sparse import grid_points
from hierseg.core.volume import Box
from hierseg.fit.estimate import Estimate
from hierseg.fit.learnt.picture import corrected_part

TISSUES = ("outside", "grey", "white")
"""What the classifier tells apart. Outside is all that lies around the brain, from the CSF in its sulci to the scalp."""
Parts = Mapping[str, tuple[int, ...]]
SPINAL_CORD = -1512  # It looks like the brain stem, so only the atlas can tell where the one ends.
PARTS: Parts = {
    "cortex": (3, 42),
    "white": (2, 41, 25, 57),
    "cerebellar cortex": (8, 47),
    "hind white": (7, 46, 16, SPINAL_CORD),
    "csf": (24, 15),
    "inner": (),
}
"""The parts of the brain whose priors it is given, with their FreeSurfer numbers. The last holds all other structures."""
CORTEX, WHITE, CEREBELLAR_CORTEX, HIND_WHITE = range(4)
INNER = len(TISSUES)  # stands in place of a tissue for the structures that the classifier knows nothing of


def part_of_label(table: LabelTable, parts: Parts = PARTS) -> np.ndarray:
    """The index in the parts, or one more than the last for what is not brain."""
    listed = {number: part for part, numbers in enumerate(parts.values()) for number in numbers}
    otherwise = np.where(table.brain, len(parts) - 1, len(parts))
    return np.array([listed.get(label.id, part) for label, part in zip(table, otherwise, strict=True)], np.uint16)


def tissue_of_label(table: LabelTable) -> np.ndarray:
    """The index in TISSUES, or INNER."""
    return np.array([1, 2, 1, 2, 0, INNER, 0], np.uint16)[part_of_label(table)]


def part_prior(estimate: Estimate, atlas_points: np.ndarray, parts: Parts = PARTS) -> np.ndarray:
    """(points, parts)"""
    found = estimate.atlas.priors.sample(atlas_points, 4)
    return found.summed(part_of_label(estimate.atlas.table, parts), len(parts) + 1)[:, :-1]


def of_hindbrain(prior: np.ndarray) -> np.ndarray:
    """A mask of the places where the priors (..., PARTS) expect the hindbrain rather than the cerebrum."""
    return prior[..., CEREBELLAR_CORTEX] + prior[..., HIND_WHITE] > prior[..., CORTEX] + prior[..., WHITE]


@dataclass(frozen=True, eq=False)
class BrainBox:
    """Its first voxel is one of the working grid's, so a scan of 1 mm is not interpolated at all."""

    part: Box  # of the working grid
    spacing_mm: np.ndarray  # of that grid

    @classmethod
    def of(cls, estimate: Estimate) -> "BrainBox":
        voxels = estimate.voxels
        used = [np.flatnonzero(planes) for planes in voxels.lattice[0]]
        return cls(tuple(slice(int(x[0]), int(x[-1]) + 1) for x in used), voxels.spacing_mm)

    @property
    def cells(self) -> tuple[int, ...]:
        return tuple(int((s.stop - s.start - 1) * mm / 2) + 2 for s, mm in zip(self.part, self.spacing_mm, strict=True))

    @property
    def corner_mm(self) -> np.ndarray:
        return (np.array([side.start for side in self.part]) * self.spacing_mm).astype(np.float32)

    def values(self, estimate: Estimate, channel: int) -> np.ndarray:
        return self.taken(corrected_part(estimate, channel, self.part))

    def cells_in_atlas(self, estimate: Estimate) -> np.ndarray:
        return estimate.warp(grid_points(self.cells, 2, self.corner_mm + np.float32(0.5)))

    def prior(self, estimate: Estimate, parts: Parts = PARTS) -> np.ndarray:
        """(cells, parts) It has no weights."""
        return part_prior(estimate, self.cells_in_atlas(estimate), parts).reshape(*self.cells, -1)

    def taken(self, data: np.ndarray) -> np.ndarray:
        """From the voxels of `part` to the box's."""
        if (self.spacing_mm == 1).all():
            return np.pad(data, [(0, 2 * cells - n) for cells, n in zip(self.cells, data.shape, strict=True)], "edge")
        for axis, (cells, mm) in enumerate(zip(self.cells, self.spacing_mm, strict=True)):
            data = _interpolated(data, axis, np.arange(2 * cells) / mm)
        return data


@dataclass(frozen=True, eq=False)
class FineShares:
    """What the classifier found, in the box's own voxels."""

    box: BrainBox
    cells: np.ndarray  # flat indices of those that it classified
    shares: np.ndarray  # (cells, 8, TISSUES)

    def painted(self) -> np.ndarray:
        """(X, Y, Z, TISSUES), with 0 in all other cells."""
        cells = self.box.cells
        dense = np.zeros((cells[0], 2, cells[1], 2, cells[2], 2, len(TISSUES)), np.float32)
        x, y, z = np.unravel_index(self.cells, cells)
        dense[x, :, y, :, z] = self.shares.reshape(-1, 2, 2, 2, len(TISSUES))
        return dense.reshape(*(2 * n for n in cells), -1)


def _interpolated(data: np.ndarray, axis: int, at: np.ndarray) -> np.ndarray:
    """Linearly along one axis, at indices that may lie beyond its end."""
    before = np.floor(at + 0.01).astype(int)
    low, share = data.take(before, axis, mode="clip"), (at - before).astype(np.float32)
    if np.abs(share).max() > 0.01:
        low += (data.take(before + 1, axis, mode="clip") - low) * share.reshape(-1, *[1] * (data.ndim - axis - 1))
    return low
