"""The atlas: where each label lies, what borders it there, and, if it was built from images, what it looks like."""

import zlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from hierseg.atlas.classes import IntensityClasses
from hierseg.atlas.correction import Correction
from hierseg.core.labels import LabelTable
from hierseg.core.sparse import SparseMaps
from hierseg.core.volume import Orientation
from hierseg.kernels.sites import locate_sites
from hierseg.kernels.threads import in_cached_pieces
from hierseg.registration.search import BINS, Landmarks
from hierseg.registration.warp import Warp

COST_UNITS = 16
"""Neighbour probabilities are held as bytes: -log p in sixteenths."""


@dataclass(frozen=True, eq=False)
class Sites:
    """The coarse grid on which the atlas keeps local statistics. Each site lists the few labels that occur near it."""

    shape: tuple[int, ...]
    spacing_mm: float
    labels: np.ndarray  # (sites, slots) uint16, NO_LABEL in a spare slot

    NO_LABEL = 65535

    def nearest(self, points_mm: np.ndarray) -> np.ndarray:
        out, (nx, ny, nz) = np.empty(len(points_mm), np.int32), self.shape
        in_cached_pieces(lambda p: locate_sites(points_mm[p], 1 / self.spacing_mm, nx, ny, nz, out[p]), len(points_mm))
        return out


@dataclass(frozen=True, eq=False)
class Neighbours:
    """Fischl's eq. 9 as costs. Directions are left, right, posterior, anterior, inferior, superior."""

    local: np.ndarray  # (sites, 6, own slot, neighbour's slot) uint8
    anywhere: np.ndarray  # (6, own label, neighbour's label) uint8, over the whole atlas


def directions(to_atlas: np.ndarray) -> np.ndarray:
    """For each of the atlas's six directions, the nearest of the grid's: -x, +x, -y, +y, -z, +z."""
    turn = Orientation.of(to_atlas)
    return np.array([2 * axis + (up ^ (n in turn.flips)) for n, axis in enumerate(turn.axes) for up in (0, 1)])


@dataclass(frozen=True, eq=False)
class Intensities:
    """Fischl's eq. 7 and 8, for images that were bias-corrected and scaled to a median brain value of 1."""

    mean: np.ndarray  # (sites, slots, channels) float16
    covariance: np.ndarray  # (sites, slots, channels, channels) float16
    label_mean: np.ndarray  # (labels, channels) over the whole atlas


@dataclass(frozen=True, eq=False)
class Template:
    """A training subject's own brain, for fusing labels by patches."""

    values: np.ndarray  # (X, Y, Z) uint8: the first channel, on the scale of `Intensities` times UNITS
    labels: np.ndarray  # (X, Y, Z) of the table's `index_type`
    from_atlas: Warp  # to its voxel indices
    mirrored: bool  # whether it also counts left for right

    UNITS = 100
    MOST_VIEWS = 32  # of an atlas's templates and their mirror images; more would add time and little accuracy

    @classmethod
    def stored(cls, values: np.ndarray) -> np.ndarray:
        """Values on the atlas's scale, as bytes. What a scan does not show is 0."""
        scaled = values * cls.UNITS + 0.5
        return np.asarray(np.fmin(np.fmax(scaled, 0, out=scaled), 255, out=scaled).astype(np.uint8))


@dataclass(frozen=True, eq=False)
class Vicinity:
    """The part of atlas space near some labels."""

    distance_mm: np.ndarray
    spacing_mm: float

    @classmethod
    def around(cls, maps: SparseMaps, labels: np.ndarray, above: float) -> "Vicinity":
        inside = maps.dense(labels) > above
        return cls(
            (scipy.ndimage.distance_transform_edt(~inside) * maps.spacing_mm).astype(np.float32), maps.spacing_mm
        )

    def holds(self, points_mm: np.ndarray, margin_mm: float) -> np.ndarray:
        within = np.pad(self.distance_mm <= margin_mm, 1)
        grid = Sites(within.shape, self.spacing_mm, np.empty(0))
        return within.ravel().take(grid.nearest(points_mm + np.float32(self.spacing_mm)))

    def landmarks(self, maps: SparseMaps, classes: np.ndarray, margin_mm: float, count: int = 30_000) -> Landmarks:
        """Random points of the region, each with the likeliest of classes[label] there."""
        random = np.random.default_rng(0)
        voxels = np.argwhere(self.distance_mm <= margin_mm)
        points = voxels[random.integers(len(voxels), size=count)] + random.uniform(-0.5, 0.5, (count, 3))
        points = (points * self.spacing_mm).astype(np.float32)
        return Landmarks(points, maps.sample(points, 8).regrouped(classes, 1).labels[:, 0].astype(np.uint8))


@dataclass(frozen=True, eq=False)
class AtlasModel:
    table: LabelTable
    priors: SparseMaps  # Fischl's eq. 6
    sites: Sites
    neighbours: Neighbours
    intensities: Intensities | None
    focus: np.ndarray  # (labels) those whose surroundings the fit looks at
    compact: np.ndarray  # (labels) those that came in one piece in the training maps
    typical_mm3: np.ndarray  # (labels) mean volume in the training maps
    about: dict[str, Any]  # how it was built
    source: str = "atlas"
    templates: tuple[Template, ...] = ()
    correction: Correction | None = None  # of the templates' vote
    weights_off: bool = False  # the user asked for none, so a tree's weights do not apply either
    absent: tuple[int, ...] = ()  # the indices of labels that were taken out of the priors for one scan

    @cached_property
    def fingerprint(self) -> str:
        """A checksum that tells whether two results come from the same atlas."""
        checksum = zlib.crc32(self.priors.shares.data, zlib.crc32(repr(self.table.names).encode()))
        if self.correction:
            checksum = zlib.crc32(self.correction.last.data, checksum)
        return f"{checksum:08x}"

    @cached_property
    def classes(self) -> IntensityClasses:
        means = None
        if self.intensities:
            means = self.intensities.label_mean
        return IntensityClasses.of(self.table, means)

    @cached_property
    def class_means(self) -> np.ndarray | None:
        """(classes, channels) in the training images."""
        if self.intensities is None:
            return None
        weights = np.eye(len(self.classes))[self.classes.of_label].T * (self.typical_mm3 + 1e-6)
        return weights @ self.intensities.label_mean / weights.sum(axis=1, keepdims=True)

    @cached_property
    def class_priors(self) -> tuple[SparseMaps, ...]:
        """The priors by intensity class: at the atlas's spacing, at twice that, and at four times."""
        fine = self.priors.regrouped(self.classes.of_label, 4)
        middle = fine.coarsened(2 * fine.spacing_mm, 8)
        return fine, middle, middle.coarsened(4 * fine.spacing_mm, 8)

    @cached_property
    def blurred_priors(self) -> SparseMaps:
        """At three times the atlas's spacing, for its correction."""
        return self.priors.coarsened(3 * self.priors.spacing_mm, 8)

    @cached_property
    def vicinity(self) -> Vicinity:
        return Vicinity.around(self.class_priors[1], self.classes_in_focus, 0.3)

    @cached_property
    def classes_in_focus(self) -> np.ndarray:
        return np.bincount(self.classes.of_label, self.focus) > 0

    @cached_property
    def landmarks(self) -> Landmarks:
        return self.vicinity.landmarks(self.class_priors[0], self.classes.coarse(BINS), 15)

    @cached_property
    def brain_landmarks(self) -> Landmarks:
        """The landmarks that lie in the brain and its fluid, without those in the skull, scalp and air."""
        inside = np.isin(self.landmarks.classes, self.classes.coarse(BINS)[self.classes_in_focus])
        return Landmarks(self.landmarks.points_mm[inside], self.landmarks.classes[inside])

    @property
    def whole_head(self) -> bool:
        """Whether it tells the skull's cavity from the rest of the head."""
        return any(label.tissue == "head" for label in self.table)
