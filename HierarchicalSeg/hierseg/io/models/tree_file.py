"""Trees as JSON. Resources/Trees/schema.json describes the same format for editors."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from hierseg.core import anatomy, limits
from hierseg.core.errors import InputError, suggest
from hierseg.core.labels import TISSUES
from hierseg.io.images.volumes import read_volume
from hierseg.methods.tree.spec import ONE_CHANNEL, ChannelInfluence, Gaussian, Node, Role, Selector, Settings, Tree

VERSION = 2  # version 1 had no atlas_weight, and no channel_influence by name
SETTING_KEYS = tuple(f.name for f in fields(Settings))
LEAF_KEYS = ("labels", "rest", "split", "optional", "prior", "id", "color", "intensity", "atlas_weight")
NODE_KEYS = ("name", "comment", "children", "weight", "in_parent", *SETTING_KEYS, *LEAF_KEYS)
OPTION_KEYS = ("hand_down", "convention", "align_priors", "align_channels", "prior_scale", "normalise_to", "box")
TREE_KEYS = ("$schema", "version", "comment", "root", *OPTION_KEYS)


@dataclass(frozen=True)
class _Object:
    """A JSON object whose values are checked as they are taken."""

    content: dict[str, Any]
    where: str

    @classmethod
    def of(cls, content: Any, where: str, what: str, keys: Sequence[str]) -> "_Object":
        if not isinstance(content, dict):
            raise InputError(where, f"{what} is not an object", "Write it within { and }")
        for key in content:
            if key not in keys:
                raise InputError(
                    where, f'the key "{key}" is not known', suggest(str(key), keys, f"Use only {', '.join(keys)}")
                )
        return cls(content, where)

    def refuse(self, key: str, wanted: str) -> NoReturn:
        value = self.content.get(key)
        if value is None:
            shown = "missing"
        elif isinstance(value, str):
            shown = f"the text {value!r}"
        else:
            shown = str(value)
        raise InputError(self.where, f'"{key}" is {shown[:60]}', f"Give {wanted}")

    def get(self, key: str, test: Callable[[Any], object], wanted: str, default: Any = None) -> Any:
        if self.content.get(key) is None:
            return default
        if test(self.content[key]):
            return self.content[key]
        return self.refuse(key, wanted)

    def text(self, key: str, default: str | None = "") -> Any:
        return self.get(
            key, lambda v: isinstance(v, str) and v.strip() and v.isprintable(), "text on one line", default
        )

    def flag(self, key: str, default: bool | None = False) -> Any:
        return self.get(key, lambda v: isinstance(v, bool), "true or false", default)

    def number(self, key: str, low: float, high: float, default: float | None = None, whole: bool = False) -> Any:
        noun = "number"
        if whole:
            noun = "whole number"
        wanted = f"a {noun} from {low:g} to {high:,.0f}"
        value = self.get(key, lambda v: _within(v, low, high) and (not whole or v == int(v)), wanted, default)
        if whole and value is not None:
            return int(value)
        return value

    def choice(self, key: str, choices: Sequence[str], default: str) -> Any:
        value = self.text(key, default)
        if value not in (*choices, default):
            raise InputError(
                self.where, f'"{key}" is "{value}"', suggest(value, choices, f"Use one of {', '.join(choices)}")
            )
        return value

    def influences(self) -> tuple[ChannelInfluence | None, float | None]:
        weights = self.get(
            "channel_influence",
            lambda v: v in ONE_CHANNEL or _list_of(v, lambda w: _within(w, 0, 1)),
            'a list of numbers from 0 to 1, or "first" or "second"',
        )
        if isinstance(weights, list):
            influence = tuple(weights)
        else:
            influence = weights
        return influence, self.number("prior_influence", 0, 1)


def _within(value: Any, low: float, high: float) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and low <= value <= high


def _list_of(value: Any, test: Callable[[Any], object], length: int | None = None) -> bool:
    return isinstance(value, list | tuple) and len(value) == (length or max(1, len(value))) and all(map(test, value))


def parse_tree(content: Any, source: str, folder: Path) -> Tree:
    """Prior files are relative to `folder`, and are read here."""
    if isinstance(content, dict) and _within(content.get("version"), VERSION + 1, math.inf):
        raise InputError(
            source, f"it has version {content['version']}, and this hierseg reads up to {VERSION}", "Update hierseg"
        )
    top = _Object.of(content, source, "the tree", TREE_KEYS)
    if top.number("version", 1, VERSION, whole=True) is None:
        top.refuse("version", f'"version": {VERSION}')
    root = _node(content.get("root"), source, source, folder, set(), 0)
    if not root.children:
        raise InputError(f'{source}, node "{root.name}"', "the root has no children", "Give it at least one")
    priors = {}
    for leaf in root.leaves():
        if leaf.prior and leaf.prior not in priors:
            try:
                priors[leaf.prior] = read_volume(leaf.prior)
            except InputError as error:
                raise InputError(
                    f'{source}, node "{leaf.name}"', f"its prior {leaf.prior}: {error.args[1]}", error.args[2]
                ) from error
    means = top.get(
        "normalise_to",
        lambda v: _list_of(v, lambda m: m is None or _within(m, 1e-6, 1e9)),
        "a mean or null for each scan",
    )
    box = top.get("box", _is_box, "the first and the last voxel, as [[i, j, k], [i, j, k]]")
    tree = Tree(
        root,
        top.choice("hand_down", ("soft", "hard"), "soft"),
        top.choice("convention", ("pohl", "emsegment"), "pohl"),
        top.choice("align_priors", ("none", "affine", "deformable"), "none"),
        top.flag("align_channels", True),
        top.number("prior_scale", 1e-6, 1e9),
        means and tuple(means),
        box and tuple(map(tuple, box)),
        priors,
        source,
    )
    _check_options(tree)
    return tree


def _is_box(value: Any) -> bool:
    corners = _list_of(
        value, lambda corner: _list_of(corner, lambda n: isinstance(n, int) and _within(n, 0, 1e6), 3), 2
    )
    return corners and all(low <= high for low, high in zip(*value, strict=True))


def _check_options(tree: Tree) -> None:
    if tree.uses_atlas:
        for key in ("convention", "align_priors", "box"):
            if getattr(tree, key) != getattr(Tree, key):
                raise InputError(
                    tree.source, f'"{key}" is only for a tree whose leaves all have their own priors', "Remove it"
                )
    if tree.normalise_to and tree.convention != "emsegment":
        raise InputError(tree.source, '"normalise_to" is only for the emsegment convention', "Remove it")
    for leaf in tree.root.leaves():
        if not (leaf.labels or leaf.rest or leaf.prior or (leaf.intensity and not tree.uses_atlas)):
            raise InputError(
                f'{tree.source}, node "{leaf.name}"',
                "the leaf names no labels and no prior",
                'Give it "labels" or "prior"',
            )


def _node(content: Any, source: str, parent: str, folder: Path, names: set[str], depth: int) -> Node:
    name = None
    if isinstance(content, dict):
        name = content.get("name")
    if name:
        place = f'{source}, node "{name}"'
    else:
        place = parent
    if depth:
        what = "a child"
    else:
        what = '"root"'
    entry = _Object.of(content, place, what, NODE_KEYS)
    if not entry.text("name"):
        if depth:
            cause = "a child has no name"
        else:
            cause = "the root has no name"
        raise InputError(parent, cause, 'Give it a "name"')
    if name in names:
        raise InputError(entry.where, "the name is used twice", "Give each node its own")
    names.add(content["name"])
    if depth > limits.TREE_DEPTH or len(names) > 2 * limits.LABELS:
        raise InputError(
            entry.where,
            f"the tree is deeper than {limits.TREE_DEPTH} or has over {2 * limits.LABELS} nodes",
            "Simplify it",
        )
    listed = entry.get("children", lambda v: isinstance(v, list | tuple), "a list of nodes", [])
    divides, weight = bool(listed) or entry.flag("split"), entry.number("weight", 0, 1e6, 1.0)
    misplaced: tuple[str, ...]
    if listed:
        misplaced = LEAF_KEYS
    elif divides:
        misplaced = ("prior", "id", "color", "intensity", "atlas_weight")
    else:
        misplaced = ("in_parent", *set(SETTING_KEYS) - {"channel_influence", "prior_influence"})
    for key in misplaced:
        if content.get(key) is not None:
            if divides:
                raise InputError(entry.where, f'"{key}" is not for a node with children', "Move it to a leaf")
            raise InputError(entry.where, f'"{key}" is not for a leaf', "Move it to the parent")
    settings, role = Settings(), Role(*entry.influences(), weight)
    if divides:
        role = Role(
            *_Object.of(content.get("in_parent") or {}, entry.where, '"in_parent"', SETTING_KEYS[1:3]).influences(),
            weight,
        )
        settings = Settings(
            entry.text("classifier", None), *entry.influences(), entry.number("mrf_strength", 0, 5), entry.flag("bias_correction", None),
            entry.number("iterations", 0, 1000, whole=True), entry.number("tolerance", 0, 1),
        )  # fmt: skip
    labels = tuple(
        _label(item, entry) for item in entry.get("labels", lambda v: isinstance(v, list | tuple), "a list", [])
    )
    prior = entry.text("prior")
    if prior and (labels or entry.flag("rest")):
        raise InputError(entry.where, "the leaf has both atlas labels and a prior of its own", "Keep one")
    if prior and content.get("atlas_weight") is not None:
        raise InputError(entry.where, '"atlas_weight" is only for atlas labels', 'Use "weight" for a prior of its own')
    color = entry.get(
        "color",
        lambda v: _list_of(v, lambda c: isinstance(c, int) and _within(c, 0, 255), 3),
        "[red, green, blue], from 0 to 255",
    )
    children = tuple(_node(child, source, entry.where, folder, names, depth + 1) for child in listed)
    if children and not any(child.role.weight for child in children):
        raise InputError(entry.where, "every child has the weight 0", "Give one a weight above 0")
    return Node(
        content["name"], children, settings, role, labels, entry.flag("rest"), entry.flag("split"), entry.flag("optional"),
        prior and os.path.abspath(folder / prior.replace("\\", "/")), entry.number("id", 0, 2**31 - 1, whole=True),
        color and tuple(color), _gaussian(entry), entry.number("atlas_weight", *limits.ATLAS_WEIGHTS),
    )  # fmt: skip


def _label(item: Any, node: _Object) -> int | str | Selector:
    if isinstance(item, str):
        return item.strip()
    if _within(item, -(2**31), 2**31) and item == int(item):
        return int(item)
    if not isinstance(item, dict) or not item:
        node.refuse("labels", "label numbers, label names or selectors")
    entry = _Object.of(item, node.where, "a selector", [f.name for f in fields(Selector)])
    structure = entry.choice("structure", [known.key for known in anatomy.STRUCTURES], "")
    return Selector(
        structure,
        entry.text("contains"),
        entry.choice("tissue", TISSUES[:-1], ""),
        entry.choice("side", ("left", "right"), ""),
    )


def _gaussian(node: _Object) -> Gaussian | None:
    if node.content.get("intensity") is None:
        return None
    entry = _Object.of(node.content["intensity"], node.where, '"intensity"', ("mean", "covariance"))
    mean = entry.content.get("mean")
    if not _list_of(mean, lambda m: _within(m, -1e12, 1e12)):
        entry.refuse("mean", "a number for each scan")
    rows, size = entry.content.get("covariance"), len(entry.content["mean"])
    square = _list_of(rows, lambda row: _list_of(row, lambda c: _within(c, -1e24, 1e24), size), size)
    if square:
        entries = rows
    else:
        entries = [[0]]
    matrix = np.array(entries, float)
    if not (np.allclose(matrix, matrix.T, rtol=1e-3) and np.linalg.eigvalsh(matrix).min() > 0):
        entry.refuse("covariance", f"a symmetric, positive definite matrix of {size} rows")
    return Gaussian(tuple(entry.content["mean"]), tuple(map(tuple, matrix.tolist())))


def tree_content(tree: Tree, folder: Path | None = None) -> dict[str, Any]:
    """The tree as JSON values, without defaults. It has the oldest version that holds it. Priors are relative to `folder`."""
    options = {key: _plain(getattr(tree, key)) for key in OPTION_KEYS if getattr(tree, key) != getattr(Tree, key)}
    newer = any(
        node.atlas_weight or isinstance(holder.channel_influence, str)
        for node in tree.root.walk()
        for holder in (node.settings, node.role)
    )
    if newer:
        version = VERSION
    else:
        version = 1
    return {"version": version, **options, "root": _node_content(tree.root, folder)}


def _plain(value: Any) -> Any:
    if isinstance(value, Selector | Gaussian | Settings | Role):
        return {key: _plain(item) for key, item in asdict(value).items() if item not in (None, "")}
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return value


def _node_content(node: Node, folder: Path | None) -> dict[str, Any]:
    role = _plain(node.role)
    weight = role.pop("weight")
    if role and (node.children or node.split):
        of_role = {"in_parent": role}
    else:
        of_role = role
    content = {
        "name": node.name,
        **_plain(node.settings),
        **of_role,
    }
    if weight != 1:
        content |= {"weight": weight}
    content |= {key: _plain(getattr(node, key)) for key in LEAF_KEYS if getattr(node, key) != getattr(Node, key)}
    if node.prior and folder and os.path.splitdrive(node.prior)[0] == os.path.splitdrive(folder.absolute())[0]:
        content["prior"] = Path(os.path.relpath(node.prior, folder)).as_posix()
    if node.children:
        content["children"] = [_node_content(child, folder) for child in node.children]
    return content
