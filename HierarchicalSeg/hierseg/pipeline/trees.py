"""Finding a tree, and giving its leaves the labels of an atlas."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from hierseg.atlas.model import AtlasModel
from hierseg.core.errors import InputError, suggest
from hierseg.core.run import warn
from hierseg.io.files.paths import PathLike
from hierseg.io.files.text import read_json
from hierseg.io.models.emsegment import read_task
from hierseg.io.models.resources import shipped_trees
from hierseg.io.models.shipped_atlas import AtlasSource, atlas_from
from hierseg.io.models.tree_file import parse_tree, tree_content
from hierseg.methods.tree.classifiers import Divider
from hierseg.methods.tree.derive import derive_tree
from hierseg.methods.tree.resolve import check_run, resolve
from hierseg.methods.tree.spec import Tree
from hierseg.pipeline import options
from hierseg.pipeline.additions import Additions
from hierseg.pipeline.atlases import atlas_to_fit

TreeLike = Mapping[str, Any] | PathLike | None


def read_tree(tree: Mapping[str, Any] | PathLike | Tree) -> Tree:
    if isinstance(tree, Tree):
        return tree
    if isinstance(tree, Mapping):
        return parse_tree(dict(tree), "tree", Path())
    shipped = shipped_trees()
    if str(tree) in shipped and not os.path.isfile(tree):
        return parse_tree(read_json(shipped[str(tree)], "a tree"), str(tree), Path())
    path = Path(tree)
    if not path.suffix and not os.path.exists(path):
        raise InputError(
            tree, "no tree has this name", suggest(str(tree), shipped, f"Use a file, or one of {', '.join(shipped)}")
        )
    if path.suffix.lower() == ".mrml":
        content, notes = read_task(path)
        return replace(parse_tree(content, str(path), path.parent), notes=notes)
    return parse_tree(read_json(path, "a tree"), str(path), path.parent)


def tree_with_notes(tree: TreeLike, atlas: AtlasSource, cortex: bool = False) -> tuple[dict[str, Any], list[str]]:
    """`load_tree`, and what the tree's file asks for that we do not do."""
    read = None
    if tree is not None:
        read = read_tree(tree)
    if read and not read.uses_atlas:
        return tree_content(resolve(read, None)), list(read.notes)
    loaded = atlas_from(atlas)
    table = Additions(cortex).for_tree(read, loaded).table(loaded)
    return tree_content(resolve(read or derive_tree(table), table)), []


def definite_tree(
    tree: TreeLike,
    atlas: AtlasSource,
    fusion: str,
    channels: int,
    node_dividers: Mapping[str, Divider],
    atlas_weights: str = options.ATLAS_WEIGHTS.default,
    additions: Additions | None = None,
) -> tuple[Tree, AtlasModel | None, Additions]:
    additions = additions or Additions()
    read = None
    if tree is not None:
        read = read_tree(tree)
    if read and not read.uses_atlas:
        if atlas is not None:
            warn(f"The atlas was not used, since every leaf of {read.source} brings its own prior.")
        if additions.lesions or additions.mask:
            raise InputError(
                read.source, "its leaves bring their own priors", "Do without lesions and an excluded region"
            )
        definite, loaded, additions = resolve(read, None), None, Additions()
    else:
        loaded = atlas_to_fit(atlas, fusion, atlas_weights)
        definite, additions = resolved_tree(read, loaded, additions)
    check_run(definite, channels, list(node_dividers))
    for note in definite.notes:
        warn(note)
    return definite, loaded, additions


def resolved_tree(read: Tree | None, atlas: AtlasModel, additions: Additions) -> tuple[Tree, Additions]:
    """The tree with the atlas's labels in its leaves, and the additions that it asks for."""
    if read and atlas.weights_off:
        read = replace(read, root=read.root.with_leaves(lambda leaf: replace(leaf, atlas_weight=None)))
    additions = additions.for_tree(read, atlas)
    table = additions.table(atlas)
    definite = resolve(read or derive_tree(table), table)
    return definite, additions.with_lesion_node(definite)
