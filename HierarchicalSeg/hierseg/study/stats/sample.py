"""From a study's table to the sample that is tested: its volumes, its covariates, and one row for each person."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hierseg.core.errors import InputError, listed
from hierseg.core.labels import Label
from hierseg.core.people import PERSON_COLUMNS, look_like_visits
from hierseg.core.run import warn
from hierseg.io.files.output import RECORD
from hierseg.io.results.result_files import INTRACRANIAL
from hierseg.io.tables.spreadsheets import column_key
from hierseg.io.tables.study_tables import VISIT_COLUMNS, StudyTable

CAVITY = column_key(INTRACRANIAL)
_NOT_VOLUMES = ("subject", "age", "sex", "id", *PERSON_COLUMNS, *VISIT_COLUMNS)
_VOLUME_WORDS = (
    r"(vol|volume|_ml|thickness|_area|lesion_count)$|mm3|mm³|"
    r"cortex|ventric|matter|gyrus|lobe|nucleus|hypointens|^cc_|hippoc|amygd"
)
_LESION_LABELS = ("left_lesion", "right_lesion")  # the shipped atlas's 25 and 57
_FEW_VALUES = 8  # a numeric column with no more whole values than this may be codes
_MIXES = {"measured_contrast": "contrasts", "contrast": "contrasts", "hierseg_version": "releases of hierseg"}


@dataclass(frozen=True)
class Sample:
    subjects: np.ndarray
    people: np.ndarray
    columns: dict[str, np.ndarray]  # by key: the predictor and the covariates, as floats or as text
    volumes: dict[str, np.ndarray]  # by title, with NaN where one is missing

    def subset(self, kept: np.ndarray) -> "Sample":
        columns, volumes = (
            {key: values[kept] for key, values in table.items()} for table in (self.columns, self.volumes)
        )
        return Sample(self.subjects[kept], self.people[kept], columns, volumes)

    @property
    def repeats_people(self) -> bool:
        return len(set(self.people.tolist())) < len(self.people)


def volume_keys(study: StudyTable, used: Sequence[str], relative: bool, notes: list[str]) -> list[str]:
    """The columns that the batch beside the table wrote; otherwise those whose names or sizes are those of volumes."""
    try:
        record = json.loads((study.path.parent / RECORD).read_bytes())
        written = [column_key(name) for name in (*record["structures"], *record.get("measures", ()))]
        unsought = not (record.get("made_with") or {}).get("lesions")
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        written, unsought = [], False
    others = {*used, *_NOT_VOLUMES, *_MIXES}
    if relative:
        others.add(CAVITY)
    numeric = [key for key in study.titles if key not in others and study.is_numeric(key)]
    keys = [key for key in written if key in numeric] or [key for key in numeric if _is_volume(study, key)]
    if unsought and (lesions := [key for key in keys if key in _LESION_LABELS]):
        keys, numeric = ([key for key in some if key not in lesions] for some in (keys, numeric))
        notes.append(
            f"{listed(study.titles[key] for key in lesions)} were not tested. The batch did not look for lesions, "
            "so they are no lesion load."
        )
    if skipped := [study.titles[key] for key in numeric if key not in keys]:
        notes.append(f"Not taken for volumes, and not tested: {listed(skipped)}. Name columns with --structures.")
    return keys


def measured_noun(titles: Iterable[str]) -> str:
    """What the tested columns hold, if they are all of one kind."""
    nouns = {"thickness": "Thicknesses", "area": "Areas", "count": "Counts"}
    endings = ["" if Label(1, title).structure else column_key(title).rsplit("_", 1)[-1] for title in titles]
    kinds = {nouns.get(ending, "Volumes") for ending in endings}  # The accumbens area is a volume.
    if len(kinds) == 1:
        return kinds.pop()
    return "Measures"


def _is_volume(study: StudyTable, key: str) -> bool:
    label = Label(1, study.titles[key])
    if label.structure or label.side or key == CAVITY or re.search(_VOLUME_WORDS, key):
        return True
    try:
        values = np.array([value for value in study.numbers(key) if value is not None])
    except InputError:
        return False
    return bool(np.median(values) > 300 and (values % 1).any() and not re.search("date|year|time|income", key))


def read_column(study: StudyTable, key: str, as_category: bool, notes: list[str]) -> list[Any]:
    title = study.titles[key]
    if as_category or not study.is_numeric(key):
        texts = study.texts(key)
        notes.append(f'"{title}" was read as categories: {listed(sorted(set(texts) - {None}), 12)}.')  # type: ignore[arg-type]
        return texts
    numbers = study.numbers(key, lenient=True)
    distinct = sorted({value for value in numbers if value is not None})
    notes.append(f'"{title}" was read as a number.')
    if 2 < len(distinct) <= min(_FEW_VALUES, len(numbers) / 2) and all(value.is_integer() for value in distinct):
        warn(
            f'"{title}" has only the values {", ".join(f"{value:g}" for value in distinct)}, and was fitted as a slope. '
            f"If those are codes, as for sites, give --categories {title}."
        )
    return numbers


def read_sample(
    study: StudyTable, columns: dict[str, list[Any]], keys: Sequence[str], relative: bool, person: str | None
) -> Sample:
    """The rows that have every one of the `columns`, and with `relative` an intracranial volume."""
    subjects, kept = np.array([row.cells["subject"] for row in study.rows]), np.ones(len(study.rows), bool)
    cavity = None
    if relative:
        cavity = [value or None for value in study.numbers(study.key(INTRACRANIAL))]
    if cavity and not any(cavity):
        cause = "no scan has an intracranial volume, which cannot be measured if the skull is stripped or cut"
        raise InputError(study.path, cause, "Leave out --relative, or label the whole heads")
    people = study.people(person)
    if person is None and (pair := look_like_visits(people)):
        warn(
            f'"{pair[0]}" and "{pair[1]}" were counted as two people. If they are one person\'s scans, the p-values are '
            "too small: name the column of people with --person."
        )
    needed = dict(columns)
    if cavity:
        needed[CAVITY] = cavity
    for key, column in needed.items():
        known = np.array([value is not None for value in column])
        if (kept & ~known).any():
            warn(f'Left out, for having no value under "{study.titles[key]}": {listed(subjects[kept & ~known])}.')
        kept &= known
    _warn_of_mixes(study, kept, list(columns))
    if cavity:
        scale = 100 / np.array(cavity, float)
    else:
        scale = 1
    return Sample(
        subjects[kept],
        np.array(people)[kept],
        {key: np.array([v for v, keep in zip(column, kept, strict=True) if keep]) for key, column in columns.items()},
        {study.titles[key]: (np.array(study.numbers(key), float) * scale)[kept] for key in keys},
    )


def _warn_of_mixes(study: StudyTable, kept: np.ndarray, modelled: Sequence[str]) -> None:
    said = {_MIXES[key] for key in modelled if key in _MIXES}
    for key, what in _MIXES.items():
        if key in study.titles:
            cells = np.array(study.texts(key), object)[kept].tolist()
        else:
            cells = ()
        counts = Counter(cells)
        counts.pop(None, None)
        if len(counts) > 1 and what not in said:
            said.add(what)
            warn(
                f"The table mixes {what}: {listed((f'{name} ({n})' for name, n in counts.items()), 8)}. Volumes differ "
                f'between those. Test one kind, or give "{study.titles[key]}" as a covariate and under --categories.'
            )


def one_row_each(sample: Sample, study: StudyTable, predictor: str) -> Sample:
    """A person's scans are not independent, so they count as one, with their mean volumes and mean covariates."""
    if not sample.repeats_people:
        return sample
    people, first, person = np.unique(sample.people, return_index=True, return_inverse=True)
    warn(f"{len(person)} scans are of {len(people)} people. Each person counts once, with the mean of their scans.")

    def mean(values: np.ndarray) -> np.ndarray:
        known = np.isfinite(values)
        count = np.bincount(person, known)
        return np.bincount(person, np.where(known, values, 0)) / np.where(count, count, np.nan)

    columns = {}
    for key, values in sample.columns.items():
        changing = values != values[first][person]
        if values.dtype.kind != "f" and changing.any():
            who = sample.people[changing][0]
            if key == predictor:
                cause = f'{who} is in two groups of "{study.titles[key]}", so the groups are not independent'
                raise InputError(study.path, cause, "Keep one scan for each person, or test change with --time")
            warn(f'"{study.titles[key]}" differs between the scans of {who}. The value of the first scan was used.')
        if values.dtype.kind == "f":
            columns[key] = mean(values)
        else:
            columns[key] = values[first]
    return replace(
        sample, subjects=people, people=people, columns=columns, volumes={k: mean(v) for k, v in sample.volumes.items()}
    )
