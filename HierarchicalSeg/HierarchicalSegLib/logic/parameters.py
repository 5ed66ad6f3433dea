"""A module's settings, in a parameter node that is saved with the scene."""

import json
import os
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import slicer

from HierarchicalSegLib.errors import HierarchicalSegError

VERSION = 1


class Parameters:
    """Values are JSON, percent-encoded so that any text survives the scene file. Nodes are held as references."""

    def __init__(self, module: str) -> None:
        self._module = module

    @property
    def node(self) -> Any:
        node = slicer.mrmlScene.GetSingletonNode(self._module, "vtkMRMLScriptedModuleNode")
        if node is None:
            node = slicer.vtkMRMLScriptedModuleNode()
            node.SetSingletonTag(self._module)
            node.SetName(self._module)
            node.SetAttribute("ModuleName", self._module)
            node = slicer.mrmlScene.AddNode(node)
        return node

    @property
    def untouched(self) -> bool:
        """Whether this scene has no settings yet. The list of atlases on offer is none, since AtlasBuilder writes it too."""
        return set(self.node.GetParameterNamesAsCommaSeparatedList().split(",")) <= {"", "version", "atlases"}

    def check_version(self) -> None:
        if self.get("version", VERSION) > VERSION:
            raise HierarchicalSegError(
                "This scene's settings were saved by a newer HierarchicalSeg. Update the extension."
            )

    def get(self, name: str, default: Any = None) -> Any:
        text = self.node.GetParameter(name)
        if text:
            return json.loads(unquote(text))
        return default

    def set(self, name: str, value: Any) -> None:
        modifying = self.node.StartModify()
        self.node.SetParameter("version", str(max(VERSION, self.get("version", VERSION))))
        text = ""
        if value is not None:
            text = quote(json.dumps(value), safe="")
        self.node.SetParameter(name, text)
        self.node.EndModify(modifying)

    def nodes(self, role: str) -> list[Any]:
        found = (self.node.GetNthNodeReference(role, n) for n in range(self.node.GetNumberOfNodeReferences(role)))
        return [node for node in found if node]

    def first(self, role: str) -> Any:
        return next(iter(self.nodes(role)), None)

    def set_nodes(self, role: str, *nodes: Any) -> None:
        modifying = self.node.StartModify()
        self.node.RemoveNodeReferenceIDs(role)
        for node in filter(None, nodes):
            self.node.AddNodeReferenceID(role, node.GetID())
        self.node.EndModify(modifying)


def atlas_folder() -> Path:
    """Atlases here are on offer in every session."""
    return Path.home() / "HierarchicalSeg atlases"


def known_atlases() -> list[str]:
    listed = [*Parameters("HierarchicalSeg").get("atlases", []), *map(str, sorted(atlas_folder().glob("*.hsatlas")))]
    return [path for path in dict.fromkeys(listed) if os.path.isfile(path)]


def offer_atlas(path: str) -> None:
    shared = Parameters("HierarchicalSeg")
    shared.set("atlases", list(dict.fromkeys([*shared.get("atlases", []), path])))
