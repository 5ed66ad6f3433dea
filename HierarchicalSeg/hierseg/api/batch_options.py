"""Checking a batch's options against the public function that will get them."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hierseg.api.atlases import load_atlas
from hierseg.api.catalogue import METHODS, check_images
from hierseg.core.checking import check_choice
from hierseg.core.errors import InputError
from hierseg.core.version import __version__
from hierseg.io.files.paths import PathLike
from hierseg.io.models.tree_file import tree_content
from hierseg.io.models.tree_seal import fingerprint
from hierseg.pipeline.additions import ADDED, Additions
from hierseg.pipeline.atlases import atlas_settings, atlas_to_fit
from hierseg.pipeline.options import NEIGHBOURS
from hierseg.pipeline.record import comparable
from hierseg.pipeline.scans import stated_contrasts
from hierseg.pipeline.trees import read_tree, resolved_tree, tree_with_notes
from hierseg.study.batch.resuming import digest_of
from hierseg.study.norms.stored import check_alike, checked_norms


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
            if is_file and os.path.exists(value):
                checked[name] = os.path.abspath(value)
            else:
                checked[name] = value
    atlas = load_atlas(checked.get("atlas"))
    stated_contrasts(checked.get("contrasts"))
    additions = _additions(checked)
    additions.check_atlas(atlas._model)
    tree = None
    if "tree" in checked:
        tree = tree_with_notes(checked["tree"], atlas._model, additions.cortex)[0]
    files = [checked[name] for name in ("mask", "landmarks", "exclude") if isinstance(checked.get(name), str)]
    if tree:
        files += list(read_tree(tree).priors)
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
    read = None
    if options.get("tree") is not None:
        read = read_tree(options["tree"])
    if method in ("label", "parcellate", "visits") and (not read or read.uses_atlas):
        chosen = {name: options[name] for name in ("fusion", "atlas_weights") if name in options}
        atlas, additions = atlas_to_fit(options.get("atlas"), **chosen), _additions(options)
        if method == "label":
            settings = {"neighbours": options.get("neighbours", NEIGHBOURS.default)}
        else:
            settings = {}
        if method == "parcellate":
            definite, additions = resolved_tree(read, atlas, additions)
            tree = tree_content(definite)
            settings["tree_fingerprint"] = fingerprint(tree)
        made_with = comparable(method, atlas_settings(atlas) | settings | additions.settings())
    check_alike(norms, made_with, Path(path), "these results", tree)
