"""The nodes that belong to a segmentation: its tables, plots, volumes and models, and what its run stored."""

import json
from typing import Any

import slicer

from HierarchicalSegLib.errors import HierarchicalSegError
from HierarchicalSegLib.logic.packing import packed, unpacked

ROLE = "HierarchicalSeg.part"
"""A segmentation refers to its parts in this role, so that a new run replaces them. A part's attribute of this name is its title."""
_MADE_VERSION = 1


def parts_of(node: Any) -> list[Any]:
    return [part for n in range(node.GetNumberOfNodeReferences(ROLE)) if (part := node.GetNthNodeReference(ROLE, n))]


def part_named(node: Any, title: str) -> Any:
    return next((part for part in parts_of(node) if part.GetAttribute(ROLE) == title), None)


def add_part(node: Any, kind: str, title: str) -> Any:
    new = slicer.mrmlScene.AddNewNodeByClass(kind, f"{node.GetName()} {title}")
    node.AddNodeReferenceID(ROLE, new.GetID())
    return new


def remove_parts(node: Any) -> None:
    for old in reversed(parts_of(node)):  # Models go before their colours.
        if old.IsA("vtkMRMLDisplayableNode") and old.GetDisplayNode():
            slicer.mrmlScene.RemoveNode(old.GetDisplayNode())
        slicer.mrmlScene.RemoveNode(old)
    node.RemoveNodeReferenceIDs(ROLE)


def scan_of(node: Any) -> Any:
    """The volume that a segmentation was made from, if it is still in the scene."""
    return node.GetNodeReference(node.GetReferenceImageGeometryReferenceRole())


def keep(node: Any, title: str, text: str) -> None:
    """Store packed bytes with a segmentation, in a node that is hidden and yet saved within the scene file."""
    if not (store := part_named(node, "data")):
        store = add_part(node, "vtkMRMLScriptedModuleNode", "data")
        store.SetAttribute(ROLE, "data")
    store.SetParameter(title, text)


def kept(node: Any, title: str) -> bytes:
    """Something that a run stored with its segmentation, or nothing."""
    store = part_named(node, "data")
    if store and (text := store.GetParameter(title)):
        return unpacked(text)
    return b""


def how_made(node: Any) -> dict[str, Any] | None:
    """The run's "record", "tables", "norms" and "tree". Releases before 0.3 did not store them."""
    made: dict[str, Any] | None = json.loads(kept(node, "made") or "null")
    if made and made["version"] > _MADE_VERSION:
        raise HierarchicalSegError(f'"{node.GetName()}" was made by a newer HierarchicalSeg. Update the extension.')
    return made


def record_change(node: Any, note: str = "", **settings: Any) -> None:
    """For the next report, when we have changed a result after its run."""
    if made := how_made(node):
        record = made["record"]
        record["changes"] = list(dict.fromkeys(filter(None, [*record.get("changes", ()), note])))
        record["settings"] |= settings
        record["made_with"] |= settings
        keep(node, "made", packed(json.dumps(made).encode()))
