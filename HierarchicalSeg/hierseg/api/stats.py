"""Comparing the groups of a table of volumes."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from hierseg.api.session import PathLike, check_choice, session
from hierseg.core.anatomy import split_side
from hierseg.core.errors import InputError
from hierseg.core.run import warn
from hierseg.io.output import RECORD, result_folder
from hierseg.io.result_files import INTRACRANIAL, write_record
from hierseg.io.study_tables import StudyTable
from hierseg.io.tables import column_key, write_table
from hierseg.report.study_pages import statistics_page
from hierseg.study import statistics
from hierseg.study.design import covariate_columns, dummies

_NOT_VOLUMES = ("subject", "age", "sex", "session", "run", "rescan_of", "participant_id", "id")
_PAPERS_REGIONS = ("superior temporal", "amygdala", "hippocampus")


@dataclass(frozen=True)
class Statistics:
    tests: list[dict[str, Any]]  # a row for each test
    warnings: list[str]
    _page: str = field(repr=False)
    _source: str = field(repr=False)

    def save(self, folder: PathLike) -> None:
        with result_folder(Path(folder), [self._source]) as staging:
            write_table(self.tests, staging / "stats.csv")
            (staging / "report.html").write_text(self._page, "utf-8")
            write_record({"method": "stats", "inputs": [self._source], "warnings": self.warnings}, staging)


def stats(
    table: PathLike,
    by: str,
    *,
    covariates: Sequence[str] = (),
    relative: bool = False,
    structures: Sequence[str] = (),
    regions: Sequence[str] = (),
    correction: str = "fdr",
) -> Statistics:
    """Compare the groups in the column `by`, for each structure's volume; with `relative`, as a percentage of the cavity's.

    `structures` are the columns to test; by default all volumes. `regions` are those of the MANCOVA, named without a side.
    """
    check_choice("correction", correction, list(statistics.CORRECTIONS))
    with session(1, None) as run:
        study = StudyTable.read(Path(table))
        group_key, covariate_keys = study.key(by), [study.key(name) for name in covariates]
        keys = [study.key(name) for name in structures] or _volume_columns(
            study, [group_key, *covariate_keys], relative
        )
        needed: dict[str, Sequence[Any]] = {
            key: study.numbers(key) if study.is_numeric(key) else study.texts(key) for key in covariate_keys
        }
        needed[group_key] = study.texts(group_key)
        if relative:
            needed["cavity"] = [value or None for value in study.numbers(study.key(INTRACRANIAL))]
        subjects, kept = np.array([row.cells["subject"] for row in study.rows]), np.ones(len(study.rows), bool)
        for key, column in needed.items():
            kept &= _present(
                subjects, np.array([value is not None for value in column]), kept, study.titles.get(key, INTRACRANIAL)
            )
        needed = {
            key: [value for value, keep in zip(column, kept, strict=True) if keep] for key, column in needed.items()
        }
        subjects, groups = subjects[kept], np.array(needed[group_key], str)
        levels = _levels(study, by, groups)
        design = covariate_columns({key: needed[key] for key in covariate_keys}, len(groups))
        if not _estimable(groups, levels, design):
            cause = "the covariates repeat each other or the groups, are constant, or are too many for the subjects"
            raise InputError(table, cause, "Leave some out")
        scale = 100 / np.array(needed["cavity"]) if relative else 1
        volumes = {study.titles[key]: np.array(study.numbers(key), float)[kept] * scale for key in keys}
        tests, shown = _tests(volumes, subjects, groups, levels, design)
        if not tests:
            raise InputError(
                table, "no structure could be tested", "Check that it holds volumes that vary, for every group"
            )
        tests = [
            replace(test, p_corrected=p) for test, p in zip(tests, statistics.corrected(tests, correction), strict=True)
        ]
        tests += _mancova(study, {name: volumes[name] for name in shown}, regions, groups, levels, design)
    rows = [asdict(test) for test in tests]
    title = (
        f"Volumes by {by}"
        + ", as % of intracranial volume" * relative
        + f", adjusted for {', '.join(covariates)}" * bool(covariates)
    )
    return Statistics(rows, list(run.warnings), statistics_page(title, rows, shown, run.warnings), str(table))


def _volume_columns(study: StudyTable, used: list[str], relative: bool) -> list[str]:
    """Those that the batch beside the table wrote; otherwise every column of numbers that has no other role."""
    try:
        listed = [column_key(name) for name in json.loads((study.path.parent / RECORD).read_bytes())["structures"]]
    except (OSError, ValueError, KeyError, TypeError):
        listed = []
    others = {*used, *_NOT_VOLUMES, *[column_key(INTRACRANIAL)] * relative}
    return [
        key
        for key in [key for key in listed if key in study.titles] or study.titles
        if key not in others and study.is_numeric(key)
    ]


def _present(subjects: np.ndarray, known: np.ndarray, among: np.ndarray, column: str) -> np.ndarray:
    if (among & ~known).any():
        warn(f'Left out, for having no value under "{column}": {", ".join(subjects[among & ~known])}.')
    return known


def _levels(study: StudyTable, by: str, groups: np.ndarray) -> list[str]:
    sizes = Counter(groups.tolist())
    if len(sizes) < 2:
        raise InputError(
            study.path,
            f'"{by}" gives {len(sizes)} group among the subjects that have every value needed',
            "Give a column with two or more, and fill in what is missing",
        )
    if alone := [name for name, size in sizes.items() if size < 2]:
        raise InputError(
            study.path, f'the group "{alone[0]}" of "{by}" has one subject', "Merge it with another, or remove its row"
        )
    return sorted(sizes)


def _estimable(groups: np.ndarray, levels: list[str], covariates: np.ndarray) -> bool:
    design = np.c_[
        np.ones(len(groups)),
        dummies(groups.tolist(), levels),
        covariates / (np.abs(covariates).max(axis=0, initial=0) + 1e-300),
    ]
    return bool(
        min(np.count_nonzero(groups == level) for level in levels) > 1
        and np.linalg.matrix_rank(design) == design.shape[1] < len(groups)
    )


def _tests(
    volumes: dict[str, np.ndarray], subjects: np.ndarray, groups: np.ndarray, levels: list[str], covariates: np.ndarray
) -> tuple[list[statistics.Test], dict[str, dict[str, list[tuple[str, float]]]]]:
    tests: list[statistics.Test] = []
    shown: dict[str, dict[str, list[tuple[str, float]]]] = {}
    lacking: dict[str, list[str]] = {}
    untested = []
    for name, values in volumes.items():
        known = np.isfinite(values)
        if not known.all():
            lacking.setdefault(", ".join(subjects[~known]), []).append(name)
        own = {level: known & (groups == level) for level in levels}
        if not _estimable(groups[known], levels, covariates[known]) or not any(
            np.ptp(values[mask]) for mask in own.values()
        ):
            untested.append(name)
            continue
        tests += statistics.univariate(name, values[known], groups[known], levels, covariates[known])
        shown[name] = {
            level: list(zip(subjects[mask].tolist(), values[mask].tolist(), strict=True)) for level, mask in own.items()
        }
    for who, names in lacking.items():
        which = ", ".join(names) if len(names) < max(4, len(volumes)) else "every structure"
        warn(f"Left out of the tests of {which}, for having no value: {who}.")
    if untested:
        warn(f"Not tested, since they do not vary or a group has under two values: {', '.join(untested)}.")
    return tests, shown


def _mancova(
    study: StudyTable,
    volumes: dict[str, np.ndarray],
    wanted: Sequence[str],
    groups: np.ndarray,
    levels: list[str],
    covariates: np.ndarray,
) -> list[statistics.Test]:
    """By default over all paired regions if they are few, else over those of Pohl's study that the table has."""
    pairs = statistics.paired_regions(list(volumes))
    for name in wanted:
        check_choice(f"{study.path}, regions", split_side(name)[0], list(pairs))
    usual = (
        list(pairs)
        if len(pairs) <= 4
        else [region for region in pairs if any(own in region for own in _PAPERS_REGIONS)]
    )
    chosen = {
        region: np.c_[volumes[pairs[region][0]], volumes[pairs[region][1]]]
        for region in [split_side(n)[0] for n in wanted] or usual
    }
    if not chosen:
        return []
    known = np.isfinite(np.hstack(list(chosen.values()))).all(axis=1)
    usable = _estimable(groups[known], levels, covariates[known])
    tests = (
        list(statistics.mancova({r: v[known] for r, v in chosen.items()}, groups[known], levels, covariates[known]))
        if usable
        else []
    )
    if len(tests) < (4 if len(chosen) > 1 else 2):
        warn("There are too few subjects for some terms of the MANCOVA, which were left out. Give fewer regions.")
    return tests
