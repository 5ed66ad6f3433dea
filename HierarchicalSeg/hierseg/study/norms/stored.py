"""The file of norms, and whether it fits a result."""

import json
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from hierseg.core.checking import check_range
from hierseg.core.errors import InputError
from hierseg.core.releases import FIRST_ATLAS, FIRST_DERIVED_TREE, FIRST_RELEASE
from hierseg.io.files.output import replacing
from hierseg.io.files.paths import PathLike
from hierseg.io.files.text import read_json, write_json
from hierseg.io.models.shipped_atlas import shipped_atlas
from hierseg.io.models.tree_seal import fingerprint
from hierseg.io.tables.spreadsheets import NOT_KNOWN
from hierseg.pipeline.trees import tree_with_notes
from hierseg.study.norms.model import Norms, Person

FORMAT, VERSION = "hierseg norms", 2  # version 1 had no contrast and no releases
_SEXES = {"f": "F", "female": "F", "m": "M", "male": "M"}
_NEITHER = ("o", "other", "x", "u", "unknown", *NOT_KNOWN)


def write_norms(norms: Norms, path: Path) -> None:
    with replacing(path) as staging:
        write_json({"format": FORMAT, "version": VERSION, **asdict(norms)}, staging)


def sex_of(text: str | None) -> str | None:
    return _SEXES.get((text or "").strip().lower())


def read_norms(path: Path) -> Norms:
    content = read_json(path, "a norms file")
    try:
        if content["format"] == FORMAT and content["version"] > VERSION:
            raise InputError(
                path, f"it has version {content['version']}, and this hierseg reads up to {VERSION}", "Update hierseg"
            )
        json.dumps(content, allow_nan=False)
        people = {name: Person(**entry) for name, entry in content["people"].items()}
        people = {
            name: replace(person, volumes={k: float(v) for k, v in person.volumes.items()})
            for name, person in people.items()
        }
        releases = [str(release) for release in content.get("releases", [FIRST_RELEASE])]
        norms = Norms(dict(content["made_with"]), people, str(content.get("contrast", "")), releases)
        if content["format"] == FORMAT and norms.predictors is not None:
            return norms
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError):
        pass
    raise InputError(path, "it is not a norms file, or it is damaged", 'Make one with "hierseg norms build"')


def check_alike(
    norms: Norms, made_with: Mapping[str, Any], path: Path, other: str, tree: Mapping[str, Any] | None = None
) -> None:
    """`tree` is the one that `made_with` has the fingerprint of, if it is known."""
    for key in {**norms.made_with, **made_with}:
        theirs, ours = str(norms.made_with.get(key)), str(made_with.get(key))
        if theirs == ours or (
            key == "atlas_fingerprint" and {theirs, ours} == {FIRST_ATLAS, shipped_atlas().fingerprint}
        ):
            continue
        if (
            key == "tree_fingerprint"
            and tree
            and FIRST_RELEASE in norms.releases
            and theirs in _first_fingerprints(tree)
        ):
            continue
        cause = f"its {key.replace('_', ' ')} is {theirs}, and that of {other} is {ours}"
        raise InputError(path, cause, "Use norms made with the same method, atlas and settings")


def _first_fingerprints(tree: Mapping[str, Any]) -> set[str]:
    """What the first release would have called this tree. It wrote no atlas weights, and derived its own tree otherwise."""

    def plain(node: Mapping[str, Any]) -> dict[str, Any]:
        return {k: [plain(x) for x in v] if k == "children" else v for k, v in node.items() if k != "atlas_weight"}

    found = {fingerprint({**tree, "version": 1, "root": plain(tree["root"])})}
    if tree == tree_with_notes(None, None)[0]:
        earlier = {FIRST_DERIVED_TREE}
    else:
        earlier = set()
    return found | earlier


def checked_norms(norms: PathLike, age: float | None, sex: str | None) -> tuple[Norms, str | None]:
    if age is not None:
        check_range("age", age, 0, 130)
    if sex and sex.lower() not in (*_SEXES, *_NEITHER):
        raise InputError("sex", f'"{sex}" is not a known sex', "Write F, M or O")
    return read_norms(Path(norms)), sex_of(sex)
