"""A batch's options, and the key by which it knows that a scan is already done."""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from hierseg.api.atlases import atlas_settings, atlas_to_fit, load_atlas
from hierseg.api.catalogue import METHODS, check_images
from hierseg.api.checking import check_choice
from hierseg.api.norms import check_alike, checked_norms
from hierseg.api.options import NEIGHBOURS
from hierseg.api.parcellate import resolved_tree
from hierseg.api.preparing import ADDED, Additions
from hierseg.api.session import PathLike, comparable, stated_contrasts
from hierseg.api.trees import fingerprint, read_tree, tree_with_notes
from hierseg.core.errors import InputError
from hierseg.core.version import __version__
from hierseg.io.checks import STACK_CHOICE
from hierseg.io.tree_file import tree_content


def checked_options(method: str, options: Mapping[str, Any], also: Sequence[str]) -> tuple[dict[str, Any], str]:
    """The options with absolute paths, and a text that changes whenever they or their files would change a result."""
    check_choice("method", method, list(METHODS))
    known, checked = {option.name: option for option in METHODS[method].options}, {}
    check_images(method, also, options)
    for name, value in options.items():
        check_choice(f"options of {method}", name, list(known))
        known[name].check(value)
        is_file = known[name].kind in ("atlas", "tree", "mask", "points") and isinstance(value, str | os.PathLike)
        if name == "atlas" and not is_file:
            raise InputError("atlas", "workers need it as a file", "Save the atlas, and give its path")
        if value != known[name].default:
            checked[name] = os.path.abspath(value) if is_file and os.path.exists(value) else value
    atlas = load_atlas(checked.get("atlas"))
    stated_contrasts(checked.get("contrasts"))
    additions = _additions(checked)
    additions.check_atlas(atlas)
    tree = tree_with_notes(checked["tree"], atlas, additions.cortex)[0] if "tree" in checked else None
    files = [checked[name] for name in ("mask", "landmarks", "exclude") if isinstance(checked.get(name), str)]
    files += list(read_tree(tree).priors) if tree else []
    rest = {name: value for name, value in checked.items() if name not in ("atlas", "tree")}
    return checked, json.dumps(
        [__version__, method, rest, sorted(also), atlas.info, tree, digest_of(map(Path, files))], sort_keys=True
    )


def _additions(options: Mapping[str, Any]) -> Additions:
    return Additions.of(**{name: options[name] for name in ADDED if name in options})


def check_norms_fit(path: PathLike, method: str, options: Mapping[str, Any]) -> None:
    """Before any scan is labelled: that the norms were made as these results will be, as far as the options tell."""
    norms = checked_norms(path, None, None)[0]
    made_with, tree = {**norms.made_with, "method": method}, None
    read = read_tree(options["tree"]) if options.get("tree") is not None else None
    if method in ("label", "parcellate", "visits") and (not read or read.uses_atlas):
        chosen = {name: options[name] for name in ("fusion", "atlas_weights") if name in options}
        atlas, additions = atlas_to_fit(options.get("atlas"), **chosen), _additions(options)
        settings = {"neighbours": options.get("neighbours", NEIGHBOURS.default)} if method == "label" else {}
        if method == "parcellate":
            definite, additions = resolved_tree(read, atlas, additions)
            tree = tree_content(definite)
            settings["tree_fingerprint"] = fingerprint(tree)
        made_with = comparable(method, atlas_settings(atlas) | settings | additions.settings())
    check_alike(norms, made_with, Path(path), "these results", tree)


def digest_of(paths: Iterable[Path]) -> str:
    """Of the files' content, with the data that a detached header names."""
    digest = hashlib.sha256()
    for path in paths:
        path = path.parent if path.name.upper() == "DICOMDIR" else path
        target = path.parent if STACK_CHOICE.fullmatch(path.name) else path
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
