"""Measuring label maps that already exist."""

import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

from hierseg.api.result import Result
from hierseg.api.session import session
from hierseg.core.volume import Volume
from hierseg.io.result_files import structure_names
from hierseg.io.volumes import Source, read_labels, read_series
from hierseg.methods.compare import compare_labels
from hierseg.methods.measure import structure_statistics, time_courses


def compare(result: Result | Source, reference: Result | Source) -> list[dict[str, Any]]:
    """A row for each label in either map, with its Dice, volumes, volume difference and surface distances.

    Each map is a `Result`, a result's folder, a label file or a SimpleITK image.
    """
    with session(1, None):
        (own, names), (theirs, more_names) = named_labels(result), named_labels(reference)
        rows = compare_labels(own, theirs)
    return [{"id": row.id, "name": (more_names | names).get(row.id, "")} | asdict(row) for row in rows]


def measure(labels: Result | Source, volume: Source) -> list[dict[str, Any]]:
    """A row for each structure with its statistics in a 3-D volume; for a 4-D series, a row of means for each frame.

    The volume may lie on any grid, and must already be aligned with the labels by its header.
    """
    with session(1, None):
        (own, names), other = named_labels(labels), read_series(volume)
        if other.data.ndim > 3:
            return [
                {"frame": n} | {names.get(k, str(k)): v for k, v in row.items()}
                for n, row in enumerate(time_courses(own, other))
            ]
        return [
            {"id": row["id"], "name": names.get(int(row["id"] or 0), "")} | row
            for row in structure_statistics(own, other)
        ]


def named_labels(source: Result | Source) -> tuple[Volume, dict[int, str]]:
    """The label map, and its structures' names where it is one of our results."""
    if isinstance(source, Result):
        return source._segmentation.labels, source.names
    if not isinstance(source, str | os.PathLike):
        return read_labels(source), {}
    path = Path(source)
    if os.path.isfile(path / "labels.nii.gz"):
        path /= "labels.nii.gz"
    return read_labels(path), structure_names(path.parent) if path.name == "labels.nii.gz" else {}
