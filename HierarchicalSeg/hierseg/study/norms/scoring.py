"""Setting one person's measures against norms."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from hierseg.core.measures import FURTHER_SCORES, measures
from hierseg.core.releases import has_moved
from hierseg.core.result import Measured, Segmentation
from hierseg.core.run import warn
from hierseg.core.version import __version__
from hierseg.io.files.paths import PathLike
from hierseg.study.norms.model import Norms, Person, Score
from hierseg.study.norms.stored import check_alike, checked_norms


def _warn_of_differences(norms: Norms, contrast: str, path: PathLike) -> None:
    if contrast and contrast != (norms.contrast or "T1"):
        if norms.contrast:
            theirs = f"are of {norms.contrast} scans"
        else:
            theirs = "do not say what scans they are of"
        warn(f"This is a {contrast} scan, and the norms in {path} {theirs}. The z-scores of another contrast mislead.")
    if set(norms.releases) != {__version__}:
        warn(
            f"The norms in {path} were labelled by hierseg {' and '.join(norms.releases)}, and this is {__version__}. "
            "Volumes differ between releases: label their scans again, and build new norms."
        )


def _with_score(structure: Measured, score: Score | None) -> Measured:
    if score is None:
        return replace(structure, norm=(None, None), usual_mm3=None)
    return replace(structure, norm=(score.z, score.percentile), usual_mm3=score.usual)


def _comparable(volumes: dict[str, float], norms: Norms, path: PathLike) -> dict[str, float]:
    if moved := [name for name in volumes if has_moved(name, norms.releases)]:
        warn(
            f"These get no z-score, since they have moved by over a tenth since the release of {path}: {', '.join(moved)}."
        )
    return {name: mm3 for name, mm3 in volumes.items() if name not in moved}


def scored(
    segmentation: Segmentation,
    record: Mapping[str, Any],
    tree: Mapping[str, Any] | None,
    path: PathLike,
    age: float | None,
    sex: str | None,
) -> tuple[Segmentation, dict[str, Any]]:
    """The segmentation with its z-scores, and what its record is to say of the norms. `tree` is a parcellation's."""
    norms, sex = checked_norms(path, age, sex)
    check_alike(norms, record["made_with"], Path(path), "the result", tree)
    _warn_of_differences(norms, segmentation.quality.get("contrast", ""), path)
    if age is not None:
        age = float(age)
    whole = [structure for structure in segmentation.structures if not structure.cut]
    if record["method"] == "visits":  # as in the table of a batch of visits
        volumes = {structure.label.name: structure.partial_volume_mm3 for structure in whole}
    else:
        volumes = {structure.label.name: structure.volume_mm3 for structure in whole}
    if record["settings"].get("atlas") == "shipped":
        volumes = _comparable(volumes, norms, path)
    further = {name: value for name, value in measures(segmentation.tables).items() if not math.isnan(value)}
    person = Person(age, sex, segmentation.intracranial_mm3, volumes | further)
    _warn_of_unlike(norms, person)
    scores = norms.scores(person)

    tables = {name: own for name, own in segmentation.tables.items() if name != FURTHER_SCORES}
    if names := [name for name in further if name in scores]:
        tables[FURTHER_SCORES] = [
            {
                "name": name,
                "value": further[name],
                "z": round(scores[name].z, 2),
                "percentile": round(scores[name].percentile, 1),
            }
            for name in names
        ]
    structures = [_with_score(structure, scores.get(structure.label.name)) for structure in segmentation.structures]
    used = [name for name in norms.predictors if person.predictor(name) is not None]
    about = {"file": str(path), "subjects": len(norms.people), "adjusted_for": used, "age": age, "sex": sex}
    return replace(segmentation, structures=structures, tables=tables), about


def _warn_of_unlike(norms: Norms, person: Person) -> None:
    if lacking := [name for name in norms.predictors if person.predictor(name) is None]:
        warn(f"The z-scores are not adjusted for {', '.join(lacking)}, which is not known for this person.")
    ages = [other.age for other in norms.people.values() if other.age is not None]
    if person.age is not None and ages and not min(ages) - 5 <= person.age <= max(ages) + 5:
        warn(
            f"The norms cover ages {min(ages):g} to {max(ages):g}, so they say little about a person of {person.age:g}."
        )
