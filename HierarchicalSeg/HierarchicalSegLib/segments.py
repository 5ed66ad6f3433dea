"""The folders that segments lie in.

Slicer keeps a segmentation's segments in one flat list, so each carries its place in the tree as a tag.
"""

import json
from typing import Any

import vtk

TAG = "HierarchicalSeg"
"""JSON, as hexadecimal digits, since a tag cannot hold every character: the label's id, name, tissue and folders."""


def about(segment: Any) -> dict[str, Any]:
    """Empty for a segment that we did not make."""
    text = vtk.reference("")
    try:
        return dict(json.loads(bytes.fromhex(str(text)))) if segment.GetTag(TAG, text) else {}
    except (ValueError, TypeError):
        return {}


def set_about(segment: Any, facts: dict[str, Any]) -> None:
    segment.SetTag(TAG, json.dumps(facts).encode().hex())


def folders(node: Any) -> dict[str, list[str]]:
    """For each segment's ID, its folders from the outermost in."""
    segments = node.GetSegmentation()
    return {own: about(segments.GetSegment(own)).get("folders", []) for own in segments.GetSegmentIDs()}


def in_folder(node: Any, name: str) -> list[str]:
    """The IDs of the segments below a folder, or of the segment with this name."""
    segments = node.GetSegmentation()
    return [own for own, above in folders(node).items() if name in (*above, segments.GetSegment(own).GetName())]


def move_into(segment: Any, outer: list[str]) -> None:
    own = about(segment)
    set_about(segment, own | {"folders": [*outer, *own["folders"]]})
