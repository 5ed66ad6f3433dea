"""A tracing in the numbers of a label table. Slicer numbers each segmentation its own way, so segments go by name."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hierseg.core.anatomy import split_side
from hierseg.core.errors import InputError, suggest
from hierseg.core.run import warn
from hierseg.core.volume import Volume
from hierseg.io.images.volumes import read_labels, read_series


@dataclass(frozen=True)
class _Segment:
    name: str
    layer: int
    value: int


def read_tracing(path: Path, names: Mapping[int, str]) -> Volume:
    """`names` are the table's, by number. Where segments overlap the later one wins, as in Slicer's export."""
    if not path.name.lower().endswith((".nrrd", ".nhdr")):
        return read_labels(path)
    volume = read_series(path)
    layers = volume.data.reshape(*volume.data.shape[:3], -1)
    segments = _segments(path, layers.shape[3])
    by_name = {split_side(name): number for number, name in names.items()} | {
        (name, "as written"): number for number, name in names.items()
    }
    numbers = [by_name.get((segment.name, "as written"), by_name.get(split_side(segment.name))) for segment in segments]
    numbered_alike = all(number in (None, segment.value) for number, segment in zip(numbers, segments, strict=True))
    if not segments or (numbered_alike and layers.shape[3] == 1):
        if segments and not any(numbers):
            warn(f"No segment of {path} has a name from the label table, so their label values were used.")
        return read_labels(volume)
    data, overlap = np.zeros(layers.shape[:3], np.int32), 0
    for segment, number in zip(segments, numbers, strict=True):
        inside = layers[..., segment.layer] == segment.value
        if number is None and inside.any():
            remedy = suggest(segment.name, list(names.values()), "Rename it, or add it there")
            raise InputError(path, f'the label table has no name like its segment "{segment.name}"', remedy)
        overlap += int(np.count_nonzero(data[inside]))
        data[inside] = number or 0
    if overlap:
        warn(f"Segments of {path} overlap in {overlap:,} voxels. Each went to the segment that is listed last.")
    return volume.like(data)


def _segments(path: Path, layers: int) -> list[_Segment]:
    """Before Slicer 4.11, each segment had a layer to itself, and the header did not say so."""
    fields: dict[int, dict[str, str]] = {}
    with path.open("rb") as file:
        while line := file.readline(1 << 20).rstrip(b"\r\n"):
            if match := re.fullmatch(r"Segment(\d{1,6})_(\w+):=(.*)", line.decode(errors="replace")):
                fields.setdefault(int(match[1]), {})[match[2]] = match[3].replace("\\\\", "\\")
    segments = []
    for number, entry in sorted(fields.items()):
        layer, value = entry.get("Layer", str(number)), entry.get("LabelValue", "1")
        if not (re.fullmatch(r"[0-9]{1,9} [0-9]{1,9}", f"{layer} {value}") and int(layer) < layers and int(value)):
            raise InputError(path, f"segment {number} has no usable layer or label value", "Save it again from Slicer")
        segments.append(_Segment(entry.get("Name", ""), int(layer), int(value)))
    return segments


def segment_names(path: Path) -> dict[int, str]:
    """Of a Slicer segmentation, by label value where those are all different; empty for any other file."""
    if not (path.name.lower().endswith((".nrrd", ".nhdr")) and path.is_file()):
        return {}
    segments = _segments(path, 1 << 20)
    distinct = len({segment.value for segment in segments}) == len(segments)
    return {segment.value if distinct else number: segment.name for number, segment in enumerate(segments, 1)}
