"""Exchanging the segments of one node of the tree for new ones, and leaving all others as they are."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from HierarchicalSegLib import inputs, outputs, segments, tables
from HierarchicalSegLib.errors import HierarchicalSegError


def send_region(folder: Path, segmentation: Any, ids: Sequence[str], first: Any) -> list[dict[str, str]]:
    """The voxels that these segments hold now, as a mask for each layer."""
    sent = []
    for voxels, affine, values in inputs.layers(segmentation, first):
        held = np.isin(voxels, [values[key] for key in ids if key in values])
        if held.any():
            sent.append(inputs.send(folder, segmentation.GetName(), held.view(np.uint8), affine))
    if not sent:
        raise HierarchicalSegError("The node's segments hold no voxels. Rerun its parent, or press Apply.")
    return sent


def exchange(folder: Path, reply: Mapping[str, Any], node: Any, old: Sequence[str], folders: list[str]) -> None:
    """The new segments take the place of the `old` ones in the list, below these folders."""
    new, present = outputs.read_segments(folder, reply), node.GetSegmentation()
    gone = [key for key in old if present.GetSegment(key)]
    dropped = {segments.about(present.GetSegment(key)).get("id", -1) for key in gone}
    place = min((present.GetSegmentIndex(key) for key in gone), default=0)
    with segments.our_change(node), segments.one_redraw(node):
        for key in gone:
            present.RemoveSegment(key)
        for offset, key in enumerate(new.GetSegmentIDs()):
            segments.move_into(new.GetSegment(key), folders)
            name = present.GenerateUniqueSegmentID() if present.GetSegment(key) else key
            present.AddSegment(new.GetSegment(key), name)
            present.SetSegmentIndex(name, place + offset)
        outputs.uncover_the_brain(node, reply)
    tables.set_volumes(node, dropped, reply["tables"]["volumes"])
