"""DICOM files, sorted into stacks of slices."""

import itertools
import os
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from hierseg.core.errors import InputError
from hierseg.io.dicom.frames import Frame, frames_of, is_dicom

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
        facts = []
        if first.part != "magnitude":
            facts.append(first.part)
        if len({x.kind for x in siblings}) > 1:
            facts.append("/".join(first.kind))
        if len({frame.echo for frame in siblings}) > 1:
            named = (("echo", number), ("TE", time), ("TI", inversion))
            facts += [f"{name} {value}" for name, value in named if value != "None"]
        return f"{first.description} ({', '.join([*facts, f'{len(self.frames)} slices'])})"


def grouped(items: Iterable, key: Callable[..., Hashable]) -> list[list]:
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


def stacks_of(source: Path) -> tuple[list[Stack], list[str]]:
    """The stacks, and the identifiers of the series that have any image in the folder itself.

    Each series' main stack comes first, those in the folder itself before those below it. The other stacks follow.
    """
    frames: dict[tuple[str, str, int, bytes], Frame] = {}
    at_top = set()
    for path in _files(source):
        try:
            series, found = frames_of(path)
        except Exception as error:  # pydicom raises many types
            raise InputError(path, "this DICOM file is damaged", "Export the series again") from error
        if series is not None and path.parent == source:
            at_top.add(series)
        for frame in found:  # a copy of a file counts once
            frames.setdefault((frame.series, frame.instance, frame.index, frame.position.tobytes()), frame)
    by_series = grouped(frames.values(), lambda frame: frame.series)
    by_series.sort(key=lambda series: (source not in (series[0].file, series[0].file.parent), series[0].series))
    ranked = [sorted(_divided(series), key=_rank) for series in by_series]
    return [series[0] for series in ranked] + [stack for series in ranked for stack in series[1:]], sorted(at_top)


def _rank(stack: Stack) -> tuple[object, ...]:
    first = stack.frames[0]
    return first.part != "magnitude", not stack.covers_a_head, [(len(x), x) for x in (*first.echo, *first.repeat)]


def _divided(series: list[Frame]) -> Iterator[Stack]:
    for alike in grouped(series, lambda frame: (frame.size, frame.part, frame.kind, frame.echo)):
        while alike:
            same = [np.abs(frame.axes - alike[0].axes).max() < 2e-3 * np.abs(frame.axes).max() for frame in alike]
            stack, alike = (
                Stack.of(list(itertools.compress(alike, same))),
                [x for x, s in zip(alike, same, strict=True) if not s],
            )
            if stack.repeats_a_place:
                repeats = [Stack.of(frames) for frames in grouped(stack.frames, lambda frame: frame.repeat)]
            else:
                repeats = []
            if 1 < len(repeats) <= 8 and not any(repeat.repeats_a_place for repeat in repeats):
                separate = repeats
            else:
                separate = [stack]
            yield from separate
