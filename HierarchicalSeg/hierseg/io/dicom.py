"""DICOM files, sorted into stacks of slices. FOLDER/#2 names the second stack of a folder or a file that holds several.

A volume's geometry comes from its frames' own positions and orientations, and from nothing else.
"""

import itertools
import math
import os
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from hierseg.core.errors import InputError
from hierseg.core.volume import RAS_TO_LPS, Volume
from hierseg.io.checks import check_size
from hierseg.io.dicom_frames import Frame, frames_of, is_dicom, stored_pixels

_SAME_PLACE_MM = 0.02
_HEAD_MM, _HEAD_SLICES = 60, 10  # a stack with less is a localiser


@dataclass(frozen=True, eq=False)
class Stack:
    """Parallel frames of one series, echo and image type, in order along their normal."""

    frames: list[Frame]

    @classmethod
    def of(cls, frames: list[Frame]) -> "Stack":
        normal = np.cross(*frames[0].axes)
        return cls(sorted(frames, key=lambda frame: float(frame.position @ normal)))

    @cached_property
    def positions(self) -> np.ndarray:
        return np.array([frame.position for frame in self.frames])

    @cached_property
    def gaps_mm(self) -> np.ndarray:
        return np.linalg.norm(np.diff(self.positions, axis=0), axis=1)

    @property
    def repeats_a_place(self) -> bool:
        return bool((self.gaps_mm < _SAME_PLACE_MM).any())

    @property
    def covers_a_head(self) -> bool:
        return len(self.frames) >= _HEAD_SLICES and self.gaps_mm.sum() >= _HEAD_MM

    def described(self, others: list["Stack"]) -> str:
        first = self.frames[0]
        siblings = [other.frames[0] for other in others if other.frames[0].series == first.series]
        number, time, inversion = first.echo
        facts = [first.part] * (first.part != "magnitude") + ["/".join(first.kind)] * (
            len({x.kind for x in siblings}) > 1
        )
        if len({frame.echo for frame in siblings}) > 1:
            named = (("echo", number), ("TE", time), ("TI", inversion))
            facts += [f"{name} {value}" for name, value in named if value != "None"]
        return f"{first.description} ({', '.join([*facts, f'{len(self.frames)} slices'])})"


def read(source: Path, choice: int | None) -> Volume:
    """`source` is a folder, which is searched to any depth, or one file."""
    stack = _chosen(source, _stacks(source), choice)
    first = stack.frames[0]
    if "MOSAIC" in first.kind:
        raise InputError(source, "it is a mosaic, as functional and diffusion scans are", "Give an anatomical scan")
    if len(stack.frames) == 1:
        raise InputError(source, "it is a single slice", "Give a 3-D scan, or the whole folder of a DICOM series")
    check_size(source, math.prod(first.size) * len(stack.frames))
    affine, data = _affine(source, stack), np.empty((*first.size, len(stack.frames)), np.float32, order="F")
    for slices in _grouped(enumerate(stack.frames), lambda pair: pair[1].file):
        pixels = stored_pixels(slices[0][1].file)
        for number, frame in slices:
            data[..., number] = pixels[frame.index].T * np.float32(frame.slope) + np.float32(frame.intercept)
    return Volume(data, affine, str(source))


def _grouped(items: Iterable, key: Callable[..., Hashable]) -> list[list]:
    groups: dict[Hashable, list] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return list(groups.values())


def _files(source: Path) -> Iterator[Path]:
    if not source.is_dir():
        yield source
    for folder, folders, names in os.walk(source):
        folders.sort()
        paths = (Path(folder, name) for name in sorted(names) if not name.startswith("._"))
        yield from (path for path in paths if path.is_file() and is_dicom(path))


def _stacks(source: Path) -> list[Stack]:
    """Each series' main stack comes first, those in the folder itself before those below it. The other stacks follow."""
    frames: dict[tuple[str, str, int, bytes], Frame] = {}
    for path in _files(source):
        try:
            found = frames_of(path)
        except Exception as error:  # pydicom raises many types
            raise InputError(path, "this DICOM file is damaged", "Export the series again") from error
        for frame in found:  # a copy of a file counts once
            frames.setdefault((frame.series, frame.instance, frame.index, frame.position.tobytes()), frame)
    by_series = _grouped(frames.values(), lambda frame: frame.series)
    by_series.sort(key=lambda series: (source not in (series[0].file, series[0].file.parent), series[0].series))
    ranked = [sorted(_divided(series), key=_rank) for series in by_series]
    return [series[0] for series in ranked] + [stack for series in ranked for stack in series[1:]]


def _rank(stack: Stack) -> tuple[object, ...]:
    first = stack.frames[0]
    return first.part != "magnitude", not stack.covers_a_head, [(len(x), x) for x in (*first.echo, *first.repeat)]


def _divided(series: list[Frame]) -> Iterator[Stack]:
    for alike in _grouped(series, lambda frame: (frame.size, frame.part, frame.kind, frame.echo)):
        while alike:
            same = [np.abs(frame.axes - alike[0].axes).max() < 2e-3 * np.abs(frame.axes).max() for frame in alike]
            stack, alike = (
                Stack.of(list(itertools.compress(alike, same))),
                [x for x, s in zip(alike, same, strict=True) if not s],
            )
            repeats = (
                [Stack.of(frames) for frames in _grouped(stack.frames, lambda frame: frame.repeat)]
                if stack.repeats_a_place
                else []
            )
            yield from (
                repeats if 1 < len(repeats) <= 8 and not any(repeat.repeats_a_place for repeat in repeats) else [stack]
            )


def _chosen(source: Path, stacks: list[Stack], choice: int | None) -> Stack:
    if not stacks:
        cause = "it holds no DICOM images with a position"
        raise InputError(source, cause, "Give the folder of a scan as the scanner exported it, or a volume file")
    if choice is not None and 1 <= choice <= len(stacks):
        return stacks[choice - 1]
    fitting = stacks
    for test in (
        lambda stack: stack.covers_a_head,
        lambda stack: stack.frames[0].modality == "MR",
        lambda stack: stack.frames[0].part == "magnitude",
    ):
        fitting = list(filter(test, fitting)) or fitting
    if choice is None and len(fitting) == 1:
        return fitting[0]
    shown = stacks if choice is not None else fitting
    listing = [f"#{n} {stack.described(stacks)}" for n, stack in enumerate(stacks, 1) if stack in shown]
    cause = f"it holds {len(listing)} series: {'; '.join(listing[:40])}" + "; and more" * (len(listing) > 40)
    raise InputError(source, cause, f'Choose one, as in "{source / listing[0].split()[0]}"')


def _affine(source: Path, stack: Stack) -> np.ndarray:
    """A line is fitted through all the positions, since each may be rounded. The slices may be sheared."""
    if stack.repeats_a_place:
        raise InputError(
            source, "several images share a position, so it is a 4-D series", "Give a single anatomical volume"
        )
    gaps, usual = stack.gaps_mm, float(np.median(stack.gaps_mm))
    if len(odd := np.flatnonzero(np.abs(gaps - usual) > 0.2 * usual)):
        at = int(odd[0])
        names = [f"{x.file.name}{f' frame {x.index + 1}' * (x.index > 0)}" for x in stack.frames[at : at + 2]]
        fault = f"slice {at + 2} is missing" if gaps[at] > 1.5 * usual else "its slices are unevenly spaced"
        cause = f"{fault}, between {names[0]} and {names[1]} ({gaps[at]:.3g} mm apart, not {usual:.3g})"
        raise InputError(source, cause, "Export the series again")
    numbers = np.arange(len(stack.frames))
    step, origin = np.polyfit(numbers, stack.positions, 1)
    if np.linalg.norm(origin + numbers[:, None] * step - stack.positions, axis=1).max() > 0.5 * usual:
        raise InputError(source, "its slices do not lie on one evenly spaced line", "Export the series again")
    affine = np.eye(4)
    affine[:3] = np.c_[np.mean([frame.axes for frame in stack.frames], axis=0).T, step, origin]
    return RAS_TO_LPS @ affine
