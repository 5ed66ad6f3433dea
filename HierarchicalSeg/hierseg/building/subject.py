"""A training case, made ready for the builder."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from hierseg.atlas.classes import IntensityClasses
from hierseg.building.settings import BUILDING
from hierseg.core.errors import InputError
from hierseg.core.grid import Samples, WorkingGrid
from hierseg.core.labels import Label, LabelTable
from hierseg.core.sparse import Candidates
from hierseg.core.volume import Volume, bounding_box, observed_box
from hierseg.fit.appearance import Appearance
from hierseg.fit.scans import Scans

FILLERS = tuple(
    Label(-n, f"Untraced {shade}", reported=False) for n, shade in enumerate(("dark", "middle", "bright"), 1)
)
"""What an image shows but nobody traced. These labels let it guide the alignment too."""

SPINAL_FLUID = Label(-4, "Spinal fluid", "head", reported=False)
"""In whole-head maps, CSF below the lowest brain tissue: it lies outside the skull's cavity."""


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    labels: Volume  # indices in the label table
    images: Sequence[Volume] = ()


@dataclass(frozen=True, eq=False)
class Subject:
    name: str
    labels: np.ndarray  # (X, Y, Z) uint16 on a working grid
    spacing_mm: np.ndarray
    values: np.ndarray  # (X, Y, Z, channels) float16, bias-corrected, with a median of 1 over the brain
    focus: np.ndarray  # (labels) those that the alignment is centred on
    source: str = ""  # the tracing's file
    match: float = np.nan  # see `checks.match`

    @property
    def extent_mm(self) -> np.ndarray:
        return (np.array(self.labels.shape) - 1) * self.spacing_mm

    @cached_property
    def centre_mm(self) -> np.ndarray:
        return self.samples(self.focus[self.labels], 3).points_mm.mean(axis=0, dtype=float)

    def samples(self, mask: np.ndarray, step_mm: float = 0) -> Samples:
        return Samples.within(mask, self.spacing_mm, step_mm)

    @cached_property
    def near(self) -> np.ndarray:
        """The voxels within about a centimetre of the focus."""
        size = 2 * np.round(9 / self.spacing_mm).astype(int) + 1
        return ndimage.maximum_filter(self.focus[self.labels], size)


def with_helper_labels(table: LabelTable, images: bool) -> LabelTable:
    labels = list(table)
    if any(label.tissue == "head" for label in table):
        labels.append(SPINAL_FLUID)
    if images:
        labels += FILLERS
    return LabelTable(labels)


def prepare(case: Case, table: LabelTable) -> Subject:
    """Resample, bias-correct and crop a case. `table` comes from `with_helper_labels`."""
    if case.images:
        scans = Scans.of(case.images, denoise=False)
        grid = scans.grid
        labels = case.labels.resampled(case.images[0].data.shape, case.images[0].affine, order=0)
    else:
        labels, grid = case.labels, WorkingGrid.of(case.labels)
    data = grid.take_labels(labels).astype(np.uint16)
    traced = np.count_nonzero(table.brain[data]) * grid.voxel_mm3
    if traced < max(100, 0.5 * np.count_nonzero(table.brain[case.labels.data]) * case.labels.voxel_mm3):
        if case.images and case.labels.data.any():
            cause = "its labels do not lie on its image"
        else:
            cause = "it holds no labels"
        raise InputError(case.labels.source, cause, "Give the label map that belongs to this subject")
    solid = table.mask(lambda label: label.in_brain and label.kind != "CSF")[data]
    if SPINAL_FLUID in table and solid.any():
        neck = data[:, :, : bounding_box(solid)[2].start]
        neck[table.brain[neck]] = list(table).index(SPINAL_FLUID)
    values = np.empty((*data.shape, 0), np.float16)
    if case.images:
        values = _without_bias(scans, data, table)
        _fill(data, values[..., 0], len(table) - len(FILLERS))
    counts = np.bincount(data[::2, ::2, ::2].ravel(), minlength=len(table))
    if counts[table.brain].sum() > 0.2 * counts[1:].sum():
        focus = table.brain
    else:
        focus = np.arange(len(table)) > 0
    margin = np.ceil(BUILDING.margin_mm / grid.spacing_mm)
    box = tuple(
        slice(max(a.start, b.start), min(a.stop, b.stop))
        for a, b in zip(observed_box(data > 0, margin), bounding_box(focus[data], margin), strict=True)
    )
    return Subject(
        case.name, data[box].copy(), grid.spacing_mm, values[box].astype(np.float16), focus, case.labels.source
    )


def _without_bias(scans: Scans, labels: np.ndarray, table: LabelTable) -> np.ndarray:
    classes = IntensityClasses.of(table)
    brain = Samples.within(table.brain[labels], scans.grid.spacing_mm, 3)
    known = Candidates.certain(classes.of_label[brain.read(labels)])
    appearance = Appearance.first_guess(classes, scans.values, brain, known).improved(scans.values, brain, known, 15)
    values = scans.values / appearance.bias.gain()
    return np.minimum(values / np.nanmedian(brain.read(values), axis=0), 8)


def _fill(labels: np.ndarray, values: np.ndarray, first_filler: int) -> None:
    """Label each untraced voxel that is not background as dark, middle or bright, by k-means on the intensities."""
    shown = values > BUILDING.background_below
    some = values[::3, ::3, ::3][shown[::3, ::3, ::3]]
    centres = np.percentile(some, [10, 50, 85])
    for _ in range(20):
        shade = np.digitize(some, (centres[1:] + centres[:-1]) / 2)
        centres = (np.bincount(shade, some, 3) + centres) / (np.bincount(shade, minlength=3) + 1)
    untraced = shown & (labels == 0)
    labels[untraced] = first_filler + np.digitize(values[untraced], (centres[1:] + centres[:-1]) / 2)
