"""Measuring label maps that already exist."""

import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

from hierseg.api.documenting import documented
from hierseg.api.result import Result
from hierseg.core.run import session
from hierseg.core.volume import Volume
from hierseg.io.images.tracings import read_tracing, segment_names
from hierseg.io.images.volumes import Source, read_labels, read_series
from hierseg.io.results.result_files import structure_names
from hierseg.methods.compare import compare_labels, matched_by_name
from hierseg.methods.measure import structure_statistics, time_courses


@documented
def compare(result: Result | Source, reference: Result | Source) -> list[dict[str, Any]]:
    """Compare two label maps.

    The segments of a Slicer segmentation are matched to the other map's structures by name.

    Parameters
    ----------
    result : Result, path or SimpleITK image
        The labels to judge. A path may be a result's folder.
    reference : Result, path or SimpleITK image
        The labels to judge them by.

    Returns
    -------
    list of dict
        For each label in either map: its Dice, volumes, volume difference and surface distances.

    Raises
    ------
    %(input_error)s

    Examples
    --------
    >>> hierseg.compare("out", "tracing.nii.gz")[0]["dice"]
    """
    with session(1, None):
        (ours, names), (theirs, more_names) = named_labels(result), named_labels(reference)
        if names and more_names and _is_segmentation(reference):
            theirs, more_names = matched_by_name(theirs, more_names, names)
        elif names and more_names and _is_segmentation(result):
            ours, names = matched_by_name(ours, names, more_names)
        rows = compare_labels(ours, theirs)
    return [{"id": row.id, "name": (more_names | names).get(row.id, "")} | asdict(row) for row in rows]


def _is_segmentation(source: Result | Source) -> bool:
    return isinstance(source, str | os.PathLike) and bool(segment_names(Path(source)))


@documented
def measure(labels: Result | Source, volume: Source) -> list[dict[str, Any]]:
    """Measure another image within each structure.

    Parameters
    ----------
    labels : Result, path or SimpleITK image
        The structures. A path may be a result's folder.
    volume : path or SimpleITK image
        It may lie on any grid, and must already be aligned with the labels by its header.

    Returns
    -------
    list of dict
        Each structure's statistics; for a 4-D series, a row of means for each frame.

    Raises
    ------
    %(input_error)s

    Examples
    --------
    >>> hierseg.measure("out", "PET.nii.gz")
    """
    with session(1, None):
        (structures, names), other = named_labels(labels), read_series(volume)
        if other.data.ndim > 3:
            return [
                {"frame": n} | {names.get(k, str(k)): v for k, v in row.items()}
                for n, row in enumerate(time_courses(structures, other))
            ]
        return [
            {"id": row["id"], "name": names.get(int(row["id"] or 0), "")} | row
            for row in structure_statistics(structures, other)
        ]


def named_labels(source: Result | Source) -> tuple[Volume, dict[int, str]]:
    """The label map, and its structures' names where it is one of our results or a Slicer segmentation."""
    if isinstance(source, Result):
        return source._segmentation.labels, source.names
    if not isinstance(source, str | os.PathLike):
        return read_labels(source), {}
    path = Path(source)
    if os.path.isfile(path / "labels.nii.gz"):
        path /= "labels.nii.gz"
    if names := segment_names(path):
        return read_tracing(path, names), names
    if path.name == "labels.nii.gz":
        return read_labels(path), structure_names(path.parent)
    return read_labels(path), {}
