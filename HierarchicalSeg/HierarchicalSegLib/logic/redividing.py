"""Exchanging the segments of one node of the tree for new ones, and leaving all others as they are."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import slicer

from HierarchicalSegLib.errors import HierarchicalSegError
from HierarchicalSegLib.logic import inputs, outputs, segments, tables, three_d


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
    with segments.our_change(node):
        copies, hidden = _copies(new, present), [x for x in gone if not node.GetDisplayNode().GetSegmentVisibility(x)]
        _remove(present, gone)
        for offset, (key, segment) in enumerate(copies.items()):
            segments.move_into(segment, folders)
            if present.GetSegment(key):
                name = present.GenerateUniqueSegmentID()
            else:
                name = key
            present.AddSegment(segment, name)
            present.SetSegmentIndex(name, place + offset)
            node.GetDisplayNode().SetSegmentVisibility(name, name not in hidden)
        outputs.uncover_the_brain(node, reply)
    tables.set_volumes(node, dropped, reply["tables"]["volumes"])


def _copies(new: Any, present: Any) -> dict[str, Any]:
    """They share one layer, and have surfaces if the present segments do.

    The originals are emptied. When a segmentation is freed, it would copy each one's voxels to a layer of its own.
    """
    layer, copies = new.GetLayerDataObject(0), {}
    for key in new.GetSegmentIDs():
        copies[key] = segment = slicer.vtkSegment()
        segment.DeepCopyMetadata(new.GetSegment(key))
        segment.AddRepresentation(segments.LABEL_MAP, layer)
    if present.ContainsRepresentation(segments.SURFACE):
        for key, surface in three_d.closed_surfaces(new, present):
            copies[key].AddRepresentation(segments.SURFACE, surface)
    for key in copies:
        new.GetSegment(key).AddRepresentation(segments.LABEL_MAP, slicer.vtkOrientedImageData())
    return copies


def _remove(present: Any, ids: Sequence[str]) -> None:
    """Their voxels are cleared here, all at once. Slicer would clear one segment at a time, and remake all surfaces after each."""
    values: dict[Any, list[int]] = {}
    for segment in map(present.GetSegment, ids):
        values.setdefault(segment.GetRepresentation(segments.LABEL_MAP), []).append(segment.GetLabelValue())
        segment.AddRepresentation(segments.LABEL_MAP, slicer.vtkOrientedImageData())
    for layer, own in values.items():
        voxels = segments.voxels_of(layer)
        if (held := np.isin(voxels, own)).any():
            voxels[held] = 0
            layer.GetPointData().GetScalars().Modified()
    for key in ids:
        present.RemoveSegment(key)
