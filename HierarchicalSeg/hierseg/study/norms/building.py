"""Building norms from a batch's results."""

import os
from collections import Counter
from pathlib import Path
from typing import Any

from hierseg.core.errors import InputError, listed
from hierseg.core.measures import STUDY_TABLES
from hierseg.core.people import person_of
from hierseg.core.releases import FIRST_RELEASE
from hierseg.core.run import warn
from hierseg.io.files.output import RECORD
from hierseg.io.files.text import read_json
from hierseg.io.results.result_files import INTRACRANIAL
from hierseg.io.tables.study_tables import StudyTable
from hierseg.study.norms.model import PREDICTORS, Norms, Person
from hierseg.study.norms.stored import check_alike, read_norms, sex_of

_BIDS_CONTRASTS = {"T1w": "T1", "UNIT1": "T1", "T2w": "T2 or PD", "PDw": "T2 or PD", "FLAIR": "FLAIR"}


def norms_of_batch(folder: Path, target: Path, add: bool) -> Norms:
    """With `add`, they also hold the people of the norms at `target`."""
    record = read_json(folder / RECORD, "the folder of a batch")
    if not isinstance(record, dict) or record.get("method") != "batch" or not record.get("made_with"):
        raise InputError(folder, "it is not the folder of a batch with results", 'Give one that "hierseg batch" wrote')
    old = None
    if add:
        old = read_norms(target)
    known_contrast = ""
    if old:
        known_contrast = old.contrast
    norms = _from_batch(folder, record, known_contrast)
    if old:
        check_alike(old, norms.made_with, target, str(folder), _tree_of(folder, record))
        if repeated := sorted(set(map(person_of, old.people)) & set(norms.people)):
            raise InputError(target, f"it already holds the subject {', '.join(repeated[:5])}", "Add only new subjects")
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
    return norms


def _tree_of(folder: Path, record: dict[str, Any]) -> Any:
    """That of a batch's first result that has one."""
    paths = (folder / place / "tree.json" for _, place, _ in record.get("scans", ()))
    return next((read_json(path, "a tree") for path in paths if path.is_file()), None)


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
    if "age" in table.titles:
        ages = table.numbers("age", lenient=True)
    else:
        ages = nothing
    sexes, releases = (table.texts(key) if key in table.titles else nothing for key in ("sex", "hierseg_version"))
    if "measured_contrast" in table.titles:
        kinds = table.texts("measured_contrast")
    else:
        kinds = nothing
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
