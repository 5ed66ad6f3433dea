"""Editing a tree's JSON values. Every edit leaves each atlas label in exactly one leaf, or in none."""

from collections.abc import Iterator, Sequence
from typing import Any

from HierarchicalSegLib.errors import HierarchicalSegError

Node = dict[str, Any]
_OF_A_LEAF = ("labels", "rest", "prior", "id", "color", "intensity", "atlas_weight")
_INFLUENCES = ("channel_influence", "prior_influence")
_OF_A_DIVISION = ("classifier", *_INFLUENCES, "mrf_strength", "bias_correction", "iterations", "tolerance")


class TreeModel:
    def __init__(self, content: dict[str, Any]) -> None:
        self.content = content

    def walk(self, node: Node | None = None, above: tuple[Node, ...] = ()) -> Iterator[tuple[Node, tuple[Node, ...]]]:
        start = node or self.content["root"]
        yield start, above
        for child in start.get("children", []):
            yield from self.walk(child, (*above, start))

    def _find(self, name: str) -> tuple[Node, tuple[Node, ...]]:
        found = next((pair for pair in self.walk() if pair[0]["name"] == name), None)
        if found is None:
            raise HierarchicalSegError(f'The tree has no node "{name}". Select one of its nodes.')
        return found

    def node(self, name: str) -> Node:
        return self._find(name)[0]

    def names(self) -> list[str]:
        return [node["name"] for node, _ in self.walk()]

    def ancestors(self, name: str) -> list[str]:
        return [node["name"] for node in self._find(name)[1]]

    def value(self, name: str, key: str, default: Any) -> Any:
        """The node's own setting, or the one that it inherits."""
        node, above = self._find(name)
        return next((holder[key] for holder in (node, *reversed(above)) if key in holder), default)

    def _unused(self, name: str) -> str:
        names = self.names()
        numbered = (f"{name} {n}" for n in range(2, len(names) + 2))
        return next(new for new in (name, *numbered) if new not in names)

    def add(self, parent: str) -> str:
        """A new leaf. If the parent is a leaf, what it holds moves down into another."""
        node = self.node(parent)
        if "children" not in node:
            if role := {key: node.pop(key) for key in _INFLUENCES if key in node}:
                node["in_parent"] = role
            held = {key: node.pop(key) for key in _OF_A_LEAF if key in node}
            name = self._unused(f"Rest of {parent}")
            if held.get("labels") or held.keys() & {"rest", "prior"}:
                node["children"] = [{"name": name, **held}]
            else:
                node["children"] = []
        new = self._unused("New node")
        node["children"].append({"name": new})
        return new

    def _detach(self, name: str) -> Node:
        node, above = self._find(name)
        if not above or (len(above) == 1 and len(above[0]["children"]) == 1):
            raise HierarchicalSegError("The root and its last child must stay. Select another node.")
        parent = above[-1]
        parent["children"] = [child for child in parent["children"] if child is not node]
        if not parent["children"]:
            for key in ("children", *_OF_A_DIVISION):
                parent.pop(key, None)
            parent.update(parent.pop("in_parent", {}))
        return node

    def remove(self, name: str) -> None:
        """Its labels are then in no leaf, and count as background."""
        self._detach(name)

    def rename(self, name: str, new: str) -> None:
        new = " ".join(new.split())
        if not new or (new != name and new in self.names()):
            raise HierarchicalSegError(f'The name "{new}" is empty or already in use. Choose another.')
        self.node(name)["name"] = new

    def move(self, name: str, parent: str) -> None:
        if name in (parent, *self.ancestors(parent)) or "children" not in self.node(parent):
            raise HierarchicalSegError(
                f'"{name}" cannot go under "{parent}". Choose a node that has children, outside it.'
            )
        if self.ancestors(name)[-1:] != [parent]:
            target = self.node(parent)
            target["children"].append(self._detach(name))

    def assign(self, name: str, labels: Sequence[int]) -> None:
        """Give a leaf these labels. Other leaves lose them, and go if that leaves them none."""
        leaf = self.node(name)
        if "children" in leaf:
            raise HierarchicalSegError(f'"{name}" has children. Give labels to a leaf.')
        leaf.pop("prior", None)
        if set(leaf.get("labels", [])) != set(labels):
            leaf.pop("atlas_weight", None)
        leaf["labels"] = list(labels)
        for other, _ in list(self.walk()):
            if other is not leaf and set(other.get("labels", [])) & set(labels):
                other["labels"] = [label for label in other["labels"] if label not in labels]
                while not (other.get("labels") or other.get("children")) and len(self.ancestors(other["name"])) > 1:
                    parent = self._find(other["name"])[1][-1]
                    self._detach(other["name"])
                    other = parent
                if not (other.get("labels") or other.get("children")):
                    self._detach(other["name"])

    def with_channels(self, count: int) -> dict[str, Any]:
        """The content, after giving every list of channel weights this length."""
        for node, _ in self.walk():
            for holder in (node, node.get("in_parent", {})):
                if isinstance(holder.get("channel_influence"), list) and self.content.get("convention") != "emsegment":
                    holder["channel_influence"] = (holder["channel_influence"] + [1.0] * count)[:count]
        return self.content
