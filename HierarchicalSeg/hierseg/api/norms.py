"""Building norms from a batch, and setting one person's volumes against them."""

import copy
import json
import os
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from hierseg.api.result import Result
from hierseg.api.session import PathLike, check_range, session
from hierseg.core.errors import InputError
from hierseg.core.run import warn
from hierseg.io.output import RECORD, replacing
from hierseg.io.result_files import INTRACRANIAL
from hierseg.io.study_tables import StudyTable
from hierseg.io.text import read_json, write_json
from hierseg.study.norms import PREDICTORS, Norms, Person

FORMAT, VERSION = "hierseg norms", 1
_SEXES = {"f": "F", "female": "F", "m": "M", "male": "M"}


def build_norms(batch: PathLike, path: PathLike, *, add: bool = False) -> int:
    """Write norms from a batch's folder, or `add` its subjects to those at `path`. Returns how many they then hold.

    Age and sex come from the columns "age" and "sex" of the batch's volumes.csv.
    """
    folder, target = Path(batch), Path(path)
    with session(1, None):
        record = read_json(folder / RECORD, "the folder of a batch")
        if not isinstance(record, dict) or record.get("method") != "batch" or not record.get("made_with"):
            raise InputError(
                folder, "it is not the folder of a batch with results", 'Give one that "hierseg batch" wrote'
            )
        norms = Norms(record["made_with"], _people(StudyTable.read(folder / "volumes.csv"), record["structures"]))
        if add:
            old = read_norms(target)
            _check_alike(old, norms.made_with, target, str(folder))
            if repeated := sorted(set(old.people) & set(norms.people)):
                raise InputError(
                    target, f"it already holds the subject {', '.join(repeated[:5])}", "Add only new subjects"
                )
            norms = Norms(old.made_with, {**old.people, **norms.people})
        elif os.path.lexists(target):
            raise InputError(target, "it exists", "Add to it, or choose another name")
        if len(norms.people) < 3:
            raise InputError(folder, f"it has results for {len(norms.people)} subjects", "Give three or more")
        if unused := [name for name in PREDICTORS if name not in norms.predictors]:
            warn(
                f"The norms do not adjust for {', '.join(unused)}: a subject lacks it, it does not vary, or they are too few."
            )
        with replacing(target) as staging:
            write_json({"format": FORMAT, "version": VERSION, **asdict(norms)}, staging)
    return len(norms.people)


def _sex(text: str | None, source: object) -> str | None:
    if text and text.lower() not in _SEXES:
        raise InputError(source, f'"{text}" is not a known sex', "Write F or M")
    return _SEXES[text.lower()] if text else None


def _people(table: StudyTable, structures: list[str]) -> dict[str, Person]:
    nothing: list[Any] = [None] * len(table.rows)
    volumes = {name: table.numbers(table.key(name)) for name in structures}
    ages, sexes = (
        table.numbers("age") if "age" in table.titles else nothing,
        table.texts("sex") if "sex" in table.titles else nothing,
    )
    people = {}
    for at, row in enumerate(table.rows):
        own = {name: value for name, values in volumes.items() if (value := values[at]) is not None}
        cavity, subject = own.pop(INTRACRANIAL, None), row.cells["subject"]
        if own:
            people[subject] = Person(ages[at], _sex(sexes[at], f"{table.path}, line {row.line}"), cavity, own)
        else:
            warn(f"{subject} has no volumes, and was left out of the norms.")
    return people


def read_norms(path: Path) -> Norms:
    content = read_json(path, "a norms file")
    try:
        if content["format"] == FORMAT and content["version"] > VERSION:
            raise InputError(
                path, f"it has version {content['version']}, and this hierseg reads up to {VERSION}", "Update hierseg"
            )
        json.dumps(content, allow_nan=False)
        people = {name: Person(**own) for name, own in content["people"].items()}
        people = {
            name: replace(own, volumes={k: float(v) for k, v in own.volumes.items()}) for name, own in people.items()
        }
        norms = Norms(dict(content["made_with"]), people)
        if content["format"] == FORMAT and norms.predictors is not None:
            return norms
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError):
        pass
    raise InputError(path, "it is not a norms file, or it is damaged", 'Make one with "hierseg norms build"')


def _check_alike(norms: Norms, made_with: Any, path: Path, other: str) -> None:
    for key in {**norms.made_with, **made_with}:
        if norms.made_with.get(key) != made_with.get(key):
            cause = f"its {key.replace('_', ' ')} is {norms.made_with.get(key)}, and that of {other} is {made_with.get(key)}"
            raise InputError(path, cause, "Use norms made with the same method, atlas and settings")


def checked_norms(norms: PathLike, age: float | None, sex: str | None) -> tuple[Norms, str | None]:
    if age is not None:
        check_range("age", age, 0, 130)
    return read_norms(Path(norms)), _sex(sex, "sex")


def with_norms(result: Result, norms: PathLike, *, age: float | None = None, sex: str | None = None) -> Result:
    """A copy of the result whose volumes carry a z-score and a percentile, in its tables and its report."""
    with session(1, None) as run:
        (own, known_sex), segmentation = checked_norms(norms, age, sex), result._segmentation
        _check_alike(own, result._record["made_with"], Path(norms), "the result")
        person = Person(
            age,
            known_sex,
            segmentation.intracranial_mm3,
            {s.label.name: s.volume_mm3 for s in segmentation.structures if not s.cut},
        )
        if lacking := [name for name in own.predictors if person.predictor(name) is None]:
            warn(f"The z-scores are not adjusted for {', '.join(lacking)}, which is not known for this person.")
        ages = [other.age for other in own.people.values() if other.age is not None]
        if age is not None and ages and not min(ages) - 5 <= age <= max(ages) + 5:
            warn(f"The norms cover ages {min(ages):g} to {max(ages):g}, so they say little about a person of {age:g}.")
        scores = own.scores(person)
    new = copy.copy(result)
    new._segmentation = replace(
        segmentation,
        structures=[replace(s, norm=scores.get(s.label.name, (None, None))) for s in segmentation.structures],
    )
    used = [name for name in own.predictors if name not in lacking]
    about = {"file": str(norms), "subjects": len(own.people), "adjusted_for": used, "age": age, "sex": known_sex}
    new._record = result._record | {
        "warnings": result.warnings + run.warnings,
        "settings": result._record["settings"] | {"norms": about},
    }
    return new
