"""A batch's options, and the key by which it knows that a scan is already done."""

import hashlib
import json
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from hierseg.api.atlases import load_atlas
from hierseg.api.catalogue import METHODS
from hierseg.api.checking import check_choice
from hierseg.api.trees import read_tree, tree_with_notes
from hierseg.core.errors import InputError
from hierseg.core.version import __version__


def checked_options(method: str, options: Mapping[str, Any], also: Sequence[str]) -> tuple[dict[str, Any], str]:
    """The options with absolute paths, and a text that changes whenever they or their files would change a result."""
    check_choice("method", method, list(METHODS))
    known, checked = {option.name: option for option in METHODS[method].options}, {}
    for name in also:
        check_choice("also", name, METHODS[method].images)
    for name, value in options.items():
        check_choice(f"options of {method}", name, list(known))
        known[name].check(value)
        is_file = known[name].kind in ("atlas", "tree", "mask", "points") and isinstance(value, str | os.PathLike)
        if name == "atlas" and not is_file:
            raise InputError("atlas", "workers need it as a file", "Save the atlas, and give its path")
        if value != known[name].default:
            checked[name] = os.path.abspath(value) if is_file and os.path.exists(value) else value
    atlas = load_atlas(checked.get("atlas"))
    tree = (
        tree_with_notes(checked["tree"], atlas, bool(checked.get("cortex") or checked.get("surfaces")))[0]
        if "tree" in checked
        else None
    )
    files = [checked[name] for name in ("mask", "landmarks", "exclude") if isinstance(checked.get(name), str)]
    files += list(read_tree(tree).priors) if tree else []
    rest = {name: value for name, value in checked.items() if name not in ("atlas", "tree")}
    return checked, json.dumps(
        [__version__, method, rest, sorted(also), atlas.info, tree, digest_of(map(Path, files))], sort_keys=True
    )


def digest_of(paths: Iterable[Path]) -> str:
    """Of the files' content, with the data that a detached header names."""
    digest = hashlib.sha256()
    for path in paths:
        path = path.parent if path.name.upper() == "DICOMDIR" else path
        target = path.parent if re.fullmatch(r"#\d+", path.name) else path
        detached = target.suffix.lower() in (".hdr", ".img", ".nhdr", ".mhd")
        beside = (
            [x for x in target.parent.iterdir() if x.name.startswith(target.stem + ".")]
            if detached and target.exists()
            else [target]
        )
        digest.update(path.name.encode(errors="replace") * (target != path))
        for file in sorted(x for x in (target.rglob("*") if target.is_dir() else beside) if x.is_file()):
            with file.open("rb") as stream:
                digest.update(hashlib.file_digest(stream, "sha256").digest())
    return digest.hexdigest()
