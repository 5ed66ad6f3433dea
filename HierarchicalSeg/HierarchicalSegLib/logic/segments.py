"""What our segments carry: their folders, their two names, and a seal that tells whether they were edited.

Slicer keeps a segmentation's segments in one flat list, so each carries its place in the tree as a tag.
"""

import json
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import vtk

if TYPE_CHECKING:
    import numpy as np

LABEL_MAP, SURFACE = "Binary labelmap", "Closed surface"
SEAL = "HierarchicalSeg.seal"
_MEASURED = "HierarchicalSeg.measured"  # the seal at the time when the tables and the report were made
TAG = "HierarchicalSeg"
"""JSON, as hexadecimal digits, since a tag cannot hold every character: the label's id, name, tissue and folders."""


def about(segment: Any) -> dict[str, Any]:
    """Empty for a segment that we did not make."""
    text = vtk.reference("")
    try:
        if segment.GetTag(TAG, text):
            return dict(json.loads(bytes.fromhex(str(text))))
        return {}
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
    named = {key: (segment.GetName(), about(segment).get("name")) for key, segment in each(node)}
    return [key for key, above in folders(node).items() if name in (*above, *named[key])]


def move_into(segment: Any, outer: list[str]) -> None:
    stored = about(segment)
    set_about(segment, stored | {"folders": [*outer, *stored["folders"]]})


def each(node: Any) -> list[tuple[str, Any]]:
    segments = node.GetSegmentation()
    return [(key, segments.GetSegment(key)) for key in segments.GetSegmentIDs()]


def _standard_name(segment: Any) -> str:
    """The side and the meaning of its terminology entry."""
    parts = [part.split("^")[-1] for part in segment.GetTerminology().split("~")]
    if not (len(parts) > 3):
        return ""
    return f"{parts[3]} {parts[2].lower()}".strip().capitalize()


@contextmanager
def one_redraw(node: Any) -> Iterator[None]:
    """Around changes of many segments. Slicer would otherwise redraw the views after each."""
    nodes = [own for own in (node, node.GetDisplayNode()) if own]
    states = [own.StartModify() for own in nodes]
    try:
        yield
    finally:
        for own, state in zip(nodes, states, strict=True):
            own.EndModify(state)


def in_3d(node: Any) -> bool:
    return bool(node and node.GetSegmentation().ContainsRepresentation(SURFACE))


def use_standard_names(node: Any, standard: bool) -> None:
    """A segment keeps our name if it shares its code with another, and any name that a user gave it."""
    counts = Counter(_standard_name(segment) for _, segment in each(node))
    with one_redraw(node):
        for _, segment in each(node):
            ours, theirs = about(segment).get("name"), _standard_name(segment)
            if ours and segment.GetName() in (ours, theirs):
                if standard and theirs and counts[theirs] == 1:
                    shown = theirs
                else:
                    shown = ours
                segment.SetName(shown)


def plain_name(segment: Any) -> str:
    """Its name, whether or not standard names are on."""
    ours = about(segment).get("name")
    if ours and segment.GetName() == _standard_name(segment):
        name = ours
    else:
        name = segment.GetName()
    return str(name)


def voxels_of(image: Any) -> "np.ndarray":
    """Of a layer, indexed k, j, i. An empty one has a single zero."""
    import numpy as np
    from vtk.util.numpy_support import vtk_to_numpy

    scalars = image and image.GetPointData().GetScalars()
    if not scalars or image.IsEmpty():
        return np.zeros((1, 1, 1), np.uint8)
    return np.asarray(vtk_to_numpy(scalars)).reshape(image.GetDimensions()[::-1])


def _shapes(voxels: "np.ndarray") -> dict[int, tuple[int, list[int]]]:
    """For each value: its number of voxels, and along each axis the sum of their distances from the first of them."""
    import numpy as np

    # The sums are taken over runs of one value along the last axis, which are far fewer than the voxels.
    begins_run = np.ones(voxels.shape, bool)
    np.not_equal(voxels[..., 1:], voxels[..., :-1], out=begins_run[..., 1:])
    starts = np.flatnonzero(begins_run)
    lengths, values = np.diff(starts, append=voxels.size), voxels.ravel()[starts]
    labelled = np.flatnonzero(values > 0)
    starts, lengths, values = starts[labelled], lengths[labelled], values[labelled].astype(np.intp)
    counts, spreads = np.bincount(values, lengths).astype(np.int64), []
    for axis, place in enumerate(np.unravel_index(starts, voxels.shape)):
        first = np.full(len(counts), voxels.shape[axis])
        np.minimum.at(first, values, place)
        spreads.append(np.bincount(values, place * lengths) - counts * first)
    spreads[2] += np.bincount(values, lengths * (lengths - 1) // 2)
    return {int(value): (int(counts[value]), [int(x[value]) for x in spreads]) for value in np.flatnonzero(counts)}


def fingerprint(node: Any) -> str:
    """Of each segment's name, and of the number and the summed places of its voxels. Saving and loading leave it as it is."""
    facts, layers = [], {}
    for _, segment in each(node):
        image = segment.GetRepresentation(LABEL_MAP)
        if image not in layers:
            layers[image] = _shapes(voxels_of(image))
        facts.append((plain_name(segment), *layers[image].get(segment.GetLabelValue(), (0, []))))
    return f"{zlib.crc32(repr(facts).encode()):08x}"


def seal(node: Any) -> None:
    node.SetAttribute(SEAL, fingerprint(node))


def mark_measured(node: Any, seen: str) -> None:
    """`seen` is the fingerprint that the segments had when they were measured."""
    node.SetAttribute(_MEASURED, seen)


def changed_since_measured(node: Any) -> bool:
    seen = node.GetAttribute(_MEASURED) or node.GetAttribute(SEAL)
    return bool(seen) and seen != fingerprint(node)


def holds_users_work(node: Any) -> bool:
    """Whether it has segments that we did not make, or that were edited since."""
    return bool(each(node)) and (not node.GetAttribute(SEAL) or node.GetAttribute(SEAL) != fingerprint(node))


@contextmanager
def our_change(node: Any) -> Iterator[None]:
    """Around a change that does not count as an edit."""
    untouched = not holds_users_work(node)
    yield
    if untouched:
        seal(node)
