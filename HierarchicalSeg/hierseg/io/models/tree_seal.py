"""Checksums of trees: whether two are the same, and whether a file has been edited."""

import json
import os
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hierseg.core.errors import InputError
from hierseg.core.releases import FIRST_TREES
from hierseg.io.files.paths import PathLike
from hierseg.io.files.text import read_json


def tree_text(content: Mapping[str, Any]) -> bytes:
    return json.dumps(content, indent=2, ensure_ascii=False).encode(errors="backslashreplace") + b"\n"


def fingerprint(content: Mapping[str, Any]) -> str:
    return f"{zlib.crc32(tree_text(content)):08x}"


def seal(content: Mapping[str, Any]) -> str:
    """By this comment, a file that was edited is told from one that is as we wrote it."""
    return f"Written by hierseg, with the checksum {zlib.crc32(json.dumps(content, sort_keys=True).encode()):08x}."


def check_unedited(path: Path, source: PathLike | None) -> None:
    """That writing a tree at `path` loses nobody's edits, unless the tree comes from that very file."""
    check_tree_target(path)
    if not path.exists() or not path.stat().st_size or (source and os.path.isfile(source) and path.samefile(source)):
        return
    content = read_json(path, "a tree")
    if content.pop("comment", None) != seal(content) and fingerprint(content) not in FIRST_TREES:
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
