"""Loading, saving and tuning trees."""

import json
import os
import zlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from hierseg.api.atlases import AtlasLike, load_atlas
from hierseg.api.documenting import documented
from hierseg.api.preparing import Additions
from hierseg.api.session import PathLike, session
from hierseg.core.errors import InputError, suggest
from hierseg.io.emsegment import read_task
from hierseg.io.output import replacing
from hierseg.io.resources import shipped_trees
from hierseg.io.text import read_json, write_json
from hierseg.io.tree_file import parse_tree, tree_content
from hierseg.methods.tree.derive import derive_tree
from hierseg.methods.tree.resolve import resolve
from hierseg.methods.tree.spec import Tree
from hierseg.study.releases import FIRST_TREES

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


@documented
def load_tree(tree: TreeLike = None, *, atlas: AtlasLike = None, cortex: bool = False) -> dict[str, Any]:
    """Read a tree, to edit and to pass to `parcellate`.

    Parameters
    ----------
    %(options)s

    Returns
    -------
    dict
        The values of its JSON file. Every leaf has its atlas labels by number.

    Raises
    ------
    %(input_error)s

    Examples
    --------
    >>> tree = hierseg.load_tree("tissues")
    """
    with session(1, None) as run:
        content, run.warnings[:] = tree_with_notes(tree, atlas, cortex)
    return content


def tree_with_notes(tree: TreeLike, atlas: AtlasLike, cortex: bool = False) -> tuple[dict[str, Any], list[str]]:
    """`load_tree`, and what the tree's file asks for that we do not do."""
    read = None if tree is None else read_tree(tree)
    if read and not read.uses_atlas:
        return tree_content(resolve(read, None)), list(read.notes)
    loaded = load_atlas(atlas)
    table = Additions(cortex).for_tree(read, loaded).table(loaded)
    return tree_content(resolve(read or derive_tree(table), table)), []


@documented
def save_tree(tree: Mapping[str, Any] | PathLike, path: PathLike) -> None:
    """Write a tree as JSON.

    Parameters
    ----------
    tree : dict or path
        A tree's values, a tree's file, or an EMSegment task.
    path : path
        It may replace an earlier tree, and no other kind of file.

    Raises
    ------
    %(input_error)s

    Examples
    --------
    >>> hierseg.save_tree(hierseg.load_tree("tissues"), "tree.json")
    """
    target = Path(path)
    check_tree_target(target)
    content = tree_content(read_tree(tree), target.parent)
    with replacing(target) as staging:
        write_json({"comment": _seal(content), **content}, staging)


def tree_text(content: Mapping[str, Any]) -> bytes:
    return json.dumps(content, indent=2, ensure_ascii=False).encode(errors="backslashreplace") + b"\n"


def fingerprint(content: Mapping[str, Any]) -> str:
    return f"{zlib.crc32(tree_text(content)):08x}"


def _seal(content: Mapping[str, Any]) -> str:
    """By this comment, a file that was edited is told from one that is as we wrote it."""
    return f"Written by hierseg, with the checksum {zlib.crc32(json.dumps(content, sort_keys=True).encode()):08x}."


def check_unedited(path: Path, source: PathLike | None) -> None:
    """That writing a tree at `path` loses nobody's edits, unless the tree comes from that very file."""
    check_tree_target(path)
    if not path.exists() or not path.stat().st_size or (source and os.path.isfile(source) and path.samefile(source)):
        return
    content = read_json(path, "a tree")
    if content.pop("comment", None) != _seal(content) and fingerprint(content) not in FIRST_TREES:
        raise InputError(path, "it is a tree that may have been edited", "Choose another name, or give --force")


def check_tree_target(path: Path) -> None:
    try:
        ours = (
            not os.path.lexists(path)
            or path.stat().st_size == 0
            or {"version", "root"} <= set(json.loads(path.read_bytes()))
        )
    except (OSError, ValueError, TypeError, RecursionError):
        ours = False
    if not ours:
        raise InputError(path, "it exists, and is not a tree", "Move it, or choose another name")
