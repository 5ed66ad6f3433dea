"""What every method returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hierseg.core.cortical_regions import number_of
from hierseg.core.labels import Label
from hierseg.core.surface import Hemisphere
from hierseg.core.volume import Volume

NOT_OWN_SIZE = (
    "was normalised to a template such as MNI's. If that scaled the head, the volumes are not the person's own"
)
SPECK_MM3 = 200  # A percentage of a smaller volume says more about a few voxels than about the head.


@dataclass(frozen=True)
class Measured:
    label: Label
    volume_mm3: float  # of the voxels that carry the label
    partial_volume_mm3: float  # of all voxels, each by the share of it that the structure fills
    cut: bool  # whether the scan lacks a part of the structure, or all of it
    folders: tuple[str, ...] = ()  # the groups that it belongs to, outermost first
    norm: tuple[float | None, float | None] | None = None  # z-score and percentile, once norms were applied
    note: str = ""  # why the volume must be read with care
    usual_mm3: tuple[float, float, float] | None = (
        None  # the norms' lower limit, the volume that was scored, their upper limit
    )

    def noted(self, note: str) -> "Measured":
        return replace(self, note="; ".join(filter(None, (self.note, note))))


@dataclass(frozen=True, eq=False)
class Plot:
    """Curves over intensity, with named marks."""

    title: str
    x: np.ndarray
    curves: list[tuple[str, tuple[int, int, int], np.ndarray]]  # name, colour, values
    marks: dict[str, float]


@dataclass(frozen=True, eq=False)
class Segmentation:
    labels: Volume  # on the first scan's grid
    structures: list[Measured]
    intracranial_mm3: float | None
    backdrop: Volume  # the first scan, for pictures: upright, with values from 0 to about 1
    quality: dict[str, Any]
    maps: dict[str, Callable[[], Volume]] = field(default_factory=dict)  # further volumes, made on request
    always_saved: tuple[str, ...] = field(default=(), kw_only=True)  # those of the maps that are written unasked
    details: dict[str, Any] = field(default_factory=dict)  # the method's own findings, as JSON values
    tables: dict[str, list[dict[str, object]]] = field(default_factory=dict)  # further tables, by file name
    plot: Plot | None = None
    scan: Volume | None = None  # the first scan as it was given
    columns: dict[str, tuple[str, ...]] = field(default_factory=dict)  # of the tables that may have no rows
    surfaces: tuple[Hemisphere, ...] = ()  # in RAS
    gives_surfaces: bool = False  # whether the user asked for them as files or as models
    flair: Volume | None = None  # like `backdrop`: the further scan that lesions were found in

    def vertex_thickness(self, surface: Hemisphere) -> np.ndarray:
        """With NaN in the regions that cortex.csv gives no thickness."""
        unmeasured = [number_of(str(row["name"])) for row in self.tables.get("cortex.csv", ()) if row["note"]]
        return np.where(np.isin(surface.numbers, unmeasured), np.float32(np.nan), surface.thickness_mm)


def yes_or_no(flag: object) -> str:
    """As a table says it."""
    if flag:
        return "yes"
    return "no"


def number_or_none(value: float) -> float | None:
    """A table leaves the cell of NaN empty."""
    if math.isnan(value):
        return None
    return value
