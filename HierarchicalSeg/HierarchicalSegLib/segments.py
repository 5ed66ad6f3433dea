"""What our segments carry: their folders, their two names, and a seal that tells whether they were edited.

Slicer keeps a segmentation's segments in one flat list, so each carries its place in the tree as a tag.
"""

import json
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import vtk

SEAL = "HierarchicalSeg.seal"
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
    return {key: about(segments.GetSegment(key)).get("folders", []) for key in segments.GetSegmentIDs()}


def in_folder(node: Any, name: str) -> list[str]:
    """The IDs of the segments below a folder, or of the segment with this name."""
    named = {key: (segment.GetName(), about(segment).get("name")) for key, segment in _each(node)}
    return [key for key, above in folders(node).items() if name in (*above, *named[key])]


def move_into(segment: Any, outer: list[str]) -> None:
    stored = about(segment)
    set_about(segment, stored | {"folders": [*outer, *stored["folders"]]})


def _each(node: Any) -> list[tuple[str, Any]]:
    segments = node.GetSegmentation()
    return [(key, segments.GetSegment(key)) for key in segments.GetSegmentIDs()]


def _standard_name(segment: Any) -> str:
    """The side and the meaning of its terminology entry."""
    parts = [part.split("^")[-1] for part in segment.GetTerminology().split("~")]
    return f"{parts[3]} {parts[2].lower()}".strip().capitalize() if len(parts) > 3 else ""


def use_standard_names(node: Any, standard: bool) -> None:
    """A segment keeps our name if it shares its code with another, and any name that a user gave it."""
    counts = Counter(_standard_name(segment) for _, segment in _each(node))
    for _, segment in _each(node):
        ours, theirs = about(segment).get("name"), _standard_name(segment)
        if ours and segment.GetName() in (ours, theirs):
            segment.SetName(theirs if standard and theirs and counts[theirs] == 1 else ours)


def _fingerprint(node: Any) -> str:
    """Of each segment's name, and of the number and the summed places of its voxels. Saving and loading leave it as it is."""
    import numpy as np
    from vtk.util.numpy_support import vtk_to_numpy

    facts, layers = [], {}
    for _, segment in _each(node):
        image = segment.GetRepresentation("Binary labelmap")
        if image not in layers:
            scalars = image and image.GetPointData().GetScalars()
            values = vtk_to_numpy(scalars) if scalars and not image.IsEmpty() else np.zeros(0, int)
            at = np.flatnonzero(values > 0)
            places: tuple[np.ndarray, ...] = np.unravel_index(at, image.GetDimensions()[::-1]) if len(at) else ()
            layers[image] = values[at], tuple(axis.astype(np.int32) for axis in places)
        values, places = layers[image]
        inside = np.flatnonzero(values == segment.GetLabelValue())
        spread = [int((axis[inside] - axis[inside].min()).sum()) for axis in places] if len(inside) else []
        ours = about(segment).get("name")
        facts.append((ours if segment.GetName() == _standard_name(segment) else segment.GetName(), len(inside), spread))
    return f"{zlib.crc32(repr(facts).encode()):08x}"


def seal(node: Any) -> None:
    node.SetAttribute(SEAL, _fingerprint(node))


def holds_users_work(node: Any) -> bool:
    """Whether it has segments that we did not make, or that were edited since."""
    return bool(_each(node)) and (not node.GetAttribute(SEAL) or node.GetAttribute(SEAL) != _fingerprint(node))


@contextmanager
def our_change(node: Any) -> Iterator[None]:
    """Around a change that does not count as an edit."""
    untouched = not holds_users_work(node)
    yield
    if untouched:
        seal(node)
