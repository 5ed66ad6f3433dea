"""Bringing a result's tables and its report up to date, after its segments were changed."""

from pathlib import Path
from typing import Any

import slicer

from HierarchicalSegLib.errors import HierarchicalSegError
from HierarchicalSegLib.logic import inputs, parts, segments, sequences, tables

_FIRST_ADDED = 9001  # Segments that the user added are numbered from here, above every number of the shipped atlas.


def request(folder: Path, segmentation: Any) -> dict[str, Any]:
    """What the worker's action "remeasure" takes."""
    name, scan, own_tables = segmentation.GetName(), parts.scan_of(segmentation), tables.tables_of(segmentation)
    if sequences.of(segmentation)[1]:
        raise HierarchicalSegError(
            f'"{name}" follows a sequence, and cannot be measured again. Use Segment Statistics.'
        )
    if "volumes" not in own_tables or not scan:
        raise HierarchicalSegError(
            f'The table of volumes or the scan of "{name}" is not in the scene. Measure it with Segment Statistics.'
        )
    if not segments.each(segmentation):
        raise HierarchicalSegError(f'"{name}" has no segments. Press Apply to make them again.')
    layers = inputs.layers(segmentation, scan)
    places = {key: (index, value) for index, (*_, values) in enumerate(layers) for key, value in values.items()}
    return {
        "scan": inputs.send_volume(folder, scan, scan),
        "layers": [inputs.send(folder, name, voxels, affine) for voxels, affine, _ in layers],
        "segments": _described(segmentation, places),
        "tables": {title: tables.rows_of(node) for title, node in own_tables.items()},
        "made": parts.how_made(segmentation),
    }


def _described(segmentation: Any, places: dict[str, tuple[int, int]]) -> list[dict[str, Any]]:
    """A copy of one of our segments carries its tag too, but counts as the user's."""
    described: dict[int, dict[str, Any]] = {}
    added = max([_FIRST_ADDED - 1, *(segments.about(own).get("id", 0) for _, own in segments.each(segmentation))])
    for key, segment in segments.each(segmentation):
        about = segments.about(segment)
        ours = bool(about) and about["id"] not in described
        if not ours:
            added += 1
            about = {"id": added}
        described[about["id"]] = {
            "id": about["id"],
            "ours": ours,
            "name": segments.plain_name(segment),
            "tissue": about.get("tissue", ""),
            "freesurfer_id": about.get("freesurfer_id", 0),
            "color": [round(255 * c) for c in segment.GetColor()],
            "layer": places[key][0],
            "value": places[key][1],
        }
    return list(described.values())


def take(segmentation: Any, reply: dict[str, Any]) -> None:
    for title, node in tables.tables_of(segmentation).items():
        if title not in reply["tables"]:
            slicer.mrmlScene.RemoveNode(node)
    for title, rows in reply["tables"].items():
        tables.set_table(segmentation, title, rows)
    if "report" in reply:
        parts.keep(segmentation, "report", reply["report"])
