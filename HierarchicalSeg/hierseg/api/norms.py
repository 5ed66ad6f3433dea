"""Building norms from a batch, and setting one person's volumes against them."""

import copy
import json
import math
import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from hierseg.api.atlases import load_atlas
from hierseg.api.checking import check_range
from hierseg.api.documenting import documented
from hierseg.api.result import Result
from hierseg.api.session import PathLike, session
from hierseg.api.trees import fingerprint, tree_with_notes
from hierseg.core.errors import InputError, listed
from hierseg.core.measures import FURTHER_SCORES, STUDY_TABLES, measures
from hierseg.core.people import person_of
from hierseg.core.result import Measured
from hierseg.core.run import warn
from hierseg.core.version import __version__
from hierseg.io.output import RECORD, replacing
from hierseg.io.result_files import INTRACRANIAL
from hierseg.io.study_tables import StudyTable
from hierseg.io.tables import NOT_KNOWN
from hierseg.io.text import read_json, write_json
from hierseg.study.norms import PREDICTORS, Norms, Person, Score
from hierseg.study.releases import FIRST_ATLAS, FIRST_DERIVED_TREE, FIRST_RELEASE, has_moved

FORMAT, VERSION = "hierseg norms", 2  # version 1 had no contrast and no releases
_SEXES = {"f": "F", "female": "F", "m": "M", "male": "M"}
_BIDS_CONTRASTS = {"T1w": "T1", "UNIT1": "T1", "T2w": "T2 or PD", "PDw": "T2 or PD", "FLAIR": "FLAIR"}
_NEITHER = ("o", "other", "x", "u", "unknown", *NOT_KNOWN)


@documented
def build_norms(batch: PathLike, path: PathLike, *, add: bool = False) -> int:
    """Write norms from a batch's results.

    Parameters
    ----------
    batch : path
        The folder of a batch. Age and sex come from the columns "age" and "sex" of its volumes.csv.
    path : path
        The file to write.
    add : bool
        Add the subjects to the norms that are already at `path`.

    Returns
    -------
    int
        How many people the norms now hold.

    Raises
    ------
    %(input_error)s

    Examples
    --------
    >>> hierseg.build_norms("results", "norms.json")
    """
    folder, target = Path(batch), Path(path)
    with session(1, None):
        record = read_json(folder / RECORD, "the folder of a batch")
        if not isinstance(record, dict) or record.get("method") != "batch" or not record.get("made_with"):
            raise InputError(
                folder, "it is not the folder of a batch with results", 'Give one that "hierseg batch" wrote'
            )
        old = read_norms(target) if add else None
        norms = _from_batch(folder, record, old.contrast if old else "")
        if old:
            check_alike(old, norms.made_with, target, str(folder), _tree_of(folder, record))
            if repeated := sorted(set(map(person_of, old.people)) & set(norms.people)):
                raise InputError(
                    target, f"it already holds the subject {', '.join(repeated[:5])}", "Add only new subjects"
                )
            norms = Norms(
                old.made_with, {**old.people, **norms.people}, old.contrast, sorted({*old.releases, *norms.releases})
            )
        elif os.path.lexists(target):
            raise InputError(target, "it exists", "Add to it, or choose another name")
        if len(norms.people) < 3:
            raise InputError(folder, f"it has results for {len(norms.people)} subjects", "Give three or more")
        if len(norms.releases) > 1:
            warn(
                f"The norms mix releases of hierseg ({', '.join(norms.releases)}), whose volumes differ by up to a half. "
                "Label all the scans with one release, and build the norms again."
            )
        for name in norms.predictors:
            if lacking := [who for who, person in norms.people.items() if person.predictor(name) is None]:
                warn(f"These subjects have no {name}, and are left out wherever it is adjusted for: {listed(lacking)}.")
        if unused := [name for name in PREDICTORS if name not in norms.predictors]:
            warn(
                f"The norms do not adjust for {', '.join(unused)}: many subjects lack it, it does not vary, or they are too few."
            )
        with replacing(target) as staging:
            write_json({"format": FORMAT, "version": VERSION, **asdict(norms)}, staging)
    return len(norms.people)


def _tree_of(folder: Path, record: dict[str, Any]) -> Any:
    """That of a batch's first result that has one."""
    paths = (folder / place / "tree.json" for _, place, _ in record.get("scans", ()))
    return next((read_json(path, "a tree") for path in paths if path.is_file()), None)


def sex_of(text: str | None) -> str | None:
    return _SEXES.get((text or "").strip().lower())


def _from_batch(folder: Path, record: dict[str, Any], contrast: str) -> Norms:
    """With each person's first scan of one contrast: the one given, or else the commonest."""
    table = StudyTable.read(folder / "volumes.csv")
    nothing: list[Any] = [None] * len(table.rows)
    volumes = {name: table.numbers(table.key(name)) for name in record["structures"]}
    for file, ending in STUDY_TABLES.items():
        if names := [name for name in record.get("measures", ()) if name.endswith(ending)]:
            other = StudyTable.read(folder / file)
            line = {row.cells["subject"]: n for n, row in enumerate(other.rows)}
            for name in names:
                column = [*other.numbers(other.key(name)), None]
                volumes[name] = [column[line.get(row.cells["subject"], -1)] for row in table.rows]
    ages = table.numbers("age", lenient=True) if "age" in table.titles else nothing
    sexes, releases = (table.texts(key) if key in table.titles else nothing for key in ("sex", "hierseg_version"))
    kinds = table.texts("measured_contrast") if "measured_contrast" in table.titles else nothing
    if not any(kinds) and "contrast" in table.titles:
        kinds = [_BIDS_CONTRASTS.get(suffix or "") for suffix in table.texts("contrast")]
    contrast = contrast or next((kind for kind, _ in Counter(kinds).most_common() if kind), "")
    people: dict[str, Person] = {}
    left_out: dict[str, list[str]] = {}
    used = set()
    for at, (row, person) in enumerate(zip(table.rows, table.people(), strict=True)):
        measured = {name: value for name, values in volumes.items() if (value := values[at]) is not None}
        cavity = measured.pop(INTRACRANIAL, None)
        reasons = {
            "having no volumes": not measured,
            f"being of another contrast than {contrast}": kinds[at] not in (None, contrast),
            "repeating a person": person in people,
        }
        if reason := next((text for text, applies in reasons.items() if applies), None):
            left_out.setdefault(reason, []).append(row.cells["subject"])
        else:
            people[person] = Person(ages[at], sex_of(sexes[at]), cavity, measured)
            used.add(releases[at] or FIRST_RELEASE)
    for reason, subjects in left_out.items():
        warn(f"Left out of the norms, for {reason}: {listed(subjects)}.")
    return Norms(record["made_with"], people, contrast, sorted(used))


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
            key == "atlas_fingerprint" and {theirs, ours} == {FIRST_ATLAS, load_atlas()._fingerprint}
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
    return found | ({FIRST_DERIVED_TREE} if tree == tree_with_notes(None, None)[0] else set())


def checked_norms(norms: PathLike, age: float | None, sex: str | None) -> tuple[Norms, str | None]:
    if age is not None:
        check_range("age", age, 0, 130)
    if sex and sex.lower() not in (*_SEXES, *_NEITHER):
        raise InputError("sex", f'"{sex}" is not a known sex', "Write F, M or O")
    return read_norms(Path(norms)), sex_of(sex)


def _warn_of_differences(norms: Norms, contrast: str, path: PathLike) -> None:
    if contrast and contrast != (norms.contrast or "T1"):
        theirs = f"are of {norms.contrast} scans" if norms.contrast else "do not say what scans they are of"
        warn(f"This is a {contrast} scan, and the norms in {path} {theirs}. The z-scores of another contrast mislead.")
    if set(norms.releases) != {__version__}:
        warn(
            f"The norms in {path} were labelled by hierseg {' and '.join(norms.releases)}, and this is {__version__}. "
            "Volumes differ between releases: label their scans again, and build new norms."
        )


def _scored(structure: Measured, score: Score | None) -> Measured:
    if score is None:
        return replace(structure, norm=(None, None), usual_mm3=None)
    return replace(structure, norm=(score.z, score.percentile), usual_mm3=score.usual)


def _comparable(volumes: dict[str, float], norms: Norms, path: PathLike) -> dict[str, float]:
    if moved := [name for name in volumes if has_moved(name, norms.releases)]:
        warn(
            f"These get no z-score, since they have moved by over a tenth since the release of {path}: {', '.join(moved)}."
        )
    return {name: mm3 for name, mm3 in volumes.items() if name not in moved}


@documented
def with_norms(result: Result, norms: PathLike, *, age: float | None = None, sex: str | None = None) -> Result:
    """Give each volume, thickness, area and lesion count of a result a z-score and a percentile.

    Parameters
    ----------
    result : Result
        Made with the same method, atlas and settings as the norms.
    norms : path
        A file from `build_norms`.
    age : float, optional
        In years.
    sex : {"F", "M"}, optional
        Needed if the norms use it.

    Returns
    -------
    Result
        A copy, with the scores in its tables and its report.

    Raises
    ------
    %(input_error)s

    Examples
    --------
    >>> result = hierseg.label("T1.nii.gz")
    >>> hierseg.with_norms(result, "norms.json", age=71, sex="F").save("out")
    """
    with session(1, None) as run:
        (loaded, known_sex), segmentation = checked_norms(norms, age, sex), result._segmentation
        check_alike(loaded, result._record["made_with"], Path(norms), "the result", getattr(result, "tree", None))
        _warn_of_differences(loaded, segmentation.quality.get("contrast", ""), norms)
        age = None if age is None else float(age)
        further = {name: value for name, value in measures(segmentation.tables).items() if not math.isnan(value)}
        by_shares = result._record["method"] == "visits"  # as in the table of a batch of visits
        volumes = {
            s.label.name: s.partial_volume_mm3 if by_shares else s.volume_mm3
            for s in segmentation.structures
            if not s.cut
        }
        if result._record["settings"].get("atlas") == "shipped":
            volumes = _comparable(volumes, loaded, norms)
        person = Person(age, known_sex, segmentation.intracranial_mm3, volumes | further)
        if lacking := [name for name in loaded.predictors if person.predictor(name) is None]:
            warn(f"The z-scores are not adjusted for {', '.join(lacking)}, which is not known for this person.")
        ages = [other.age for other in loaded.people.values() if other.age is not None]
        if age is not None and ages and not min(ages) - 5 <= age <= max(ages) + 5:
            warn(f"The norms cover ages {min(ages):g} to {max(ages):g}, so they say little about a person of {age:g}.")
        scores = loaded.scores(person)
    rows: list[dict[str, object]] = [
        {"name": name, "value": value, "z": round(scores[name].z, 2), "percentile": round(scores[name].percentile, 1)}
        for name, value in further.items()
        if name in scores
    ]
    tables = {name: own for name, own in segmentation.tables.items() if name != FURTHER_SCORES}
    new = copy.copy(result)
    new._segmentation = replace(
        segmentation,
        structures=[_scored(s, scores.get(s.label.name)) for s in segmentation.structures],
        tables=tables | ({FURTHER_SCORES: rows} if rows else {}),
    )
    used = [name for name in loaded.predictors if name not in lacking]
    about = {"file": str(norms), "subjects": len(loaded.people), "adjusted_for": used, "age": age, "sex": known_sex}
    new._record = result._record | {
        "warnings": result.warnings + run.warnings,
        "settings": result._record["settings"] | {"norms": about},
    }
    return new
