"""From a study's table and a question to the tests that answer it."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hierseg.core.anatomy import split_side
from hierseg.core.checking import check_choice
from hierseg.core.design import Design, covariate_columns
from hierseg.core.errors import InputError, listed, suggest
from hierseg.core.run import warn
from hierseg.io.tables.study_tables import StudyTable
from hierseg.study.stats import statistics
from hierseg.study.stats.change import change_tests
from hierseg.study.stats.course import Followed
from hierseg.study.stats.sample import Sample, one_row_each, read_column, read_sample, volume_keys

_PAPERS_REGIONS = ("superior temporal", "superiortemporal", "amygdala", "hippocampus")
_MOST_GROUPS = 12  # numbers with more values than this are a measurement


@dataclass(frozen=True, kw_only=True)
class Question:
    """The arguments of `hierseg.stats` that say what to test."""

    by: str | None
    covariates: Sequence[str]
    categories: Sequence[str]
    reference: str | None
    continuous: bool
    time: str | None
    person: str | None
    relative: bool
    structures: Sequence[str]
    regions: Sequence[str]
    correction: str


@dataclass(frozen=True, eq=False)
class Analysis:
    tests: list[statistics.Test]
    tested: dict[str, np.ndarray]  # (scans) the values of each structure that could be tested
    subjects: np.ndarray  # (scans)
    design: Design  # with a row for each scan
    times: np.ndarray | None  # (scans) if change was tested
    adjusted_for: list[str]  # the covariates' titles


def analysed(study: StudyTable, question: Question, notes: list[str]) -> Analysis:
    """`notes` gains a sentence on how each column was read."""
    predictor, clock = (_key(study, name) for name in (question.by, question.time))
    sample, adjusting = _sample(study, question, predictor, clock, notes)
    if clock:
        followed = Followed.of(sample, study, clock, predictor, notes)
        sample = followed.scans
        by_person = _design(study, followed.at_first, predictor, followed.constant, question.reference)
        tests, tested = _tests(sample, partial(_of_change, followed, by_person))
        design = by_person.subset(followed.course.person)
    else:
        sample = one_row_each(sample, study, predictor)
        design = _design(study, sample, predictor, adjusting, question.reference)
        tests, tested = _tests(sample, partial(_of_volumes, design))
        _warn_of_uneven_groups(tested, design)
    if not tests:
        remedy = "Check that it holds volumes that vary, and name them with --structures if need be"
        raise InputError(study.path, "no structure could be tested", remedy)
    p_values = statistics.adjusted_p_values(tests, question.correction)
    tests = [replace(test, p_corrected=p) for test, p in zip(tests, p_values, strict=True)]
    if design.levels and not clock:
        tests += _mancova(study, tested, question.regions, design)
    return Analysis(
        tests, tested, sample.subjects, design, sample.columns.get(clock), [study.titles[key] for key in adjusting]
    )


def _key(study: StudyTable, name: str | None) -> str:
    if not name:
        return ""
    return study.key(name)


def _sample(
    study: StudyTable, question: Question, predictor: str, clock: str, notes: list[str]
) -> tuple[Sample, list[str]]:
    """The rows that have all that is asked for, and the keys of the covariates."""
    declared = [study.key(name) for name in question.categories]
    named = dict.fromkeys([*map(study.key, question.covariates), *declared])
    adjusting = [key for key in named if key not in (predictor, clock)]
    columns = {key: read_column(study, key, key in declared, notes) for key in adjusting}
    if predictor and predictor not in declared and (question.continuous or _is_measurement(study, predictor)):
        columns[predictor] = study.numbers(predictor, lenient=True)
        notes.append(f'"{study.titles[predictor]}" was read as a continuous predictor.')
    elif predictor:
        columns[predictor] = study.texts(predictor)
        notes.append(f'"{study.titles[predictor]}" was read as groups.')
    if clock:
        columns[clock] = study.times(clock, notes)
    used = [*columns, study.key(question.person or "subject")]
    keys = [study.key(name) for name in question.structures] or volume_keys(study, used, question.relative, notes)
    sample = read_sample(study, columns, keys, question.relative, question.person)
    if len(sample.subjects) < 3:
        raise InputError(study.path, "fewer than three subjects have every value needed", "Fill in what is missing")
    return sample, adjusting


def _is_measurement(study: StudyTable, key: str) -> bool:
    sizes = Counter(text for text in study.texts(key) if text is not None)
    return study.is_numeric(key) and (len(sizes) > _MOST_GROUPS or (len(sizes) > 5 and min(sizes.values()) == 1))


def _design(study: StudyTable, sample: Sample, predictor: str, adjusting: list[str], reference: str | None) -> Design:
    values = sample.columns.get(predictor)
    if values is not None and values.dtype.kind != "f":
        levels = _levels(study, study.titles[predictor], values, reference)
    else:
        levels = []
    if reference is not None and not levels:
        raise InputError("reference", "there are no groups", "Leave it out, or name the column under --categories")
    covariates = covariate_columns({key: sample.columns[key].tolist() for key in adjusting}, len(sample.subjects))
    design = Design(study.titles.get(predictor, ""), values, levels, covariates)
    if not design.estimable:
        cause = "the covariates repeat each other or the groups, are constant, or are too many for the subjects"
        raise InputError(study.path, cause, "Leave some out")
    return design


def _levels(study: StudyTable, by: str, groups: np.ndarray, reference: str | None) -> list[str]:
    """In order, with the reference first. A difference is always a later group's less an earlier one's."""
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
    first = None
    if reference is not None:
        first = str(reference).casefold()
    if first is not None and first not in map(str.casefold, sizes):
        remedy = suggest(first, sizes, f"Use one of {listed(sorted(sizes), 12)}")
        raise InputError(study.path, f'"{by}" has no group "{reference}"', remedy)
    return sorted(sizes, key=lambda name: (name.casefold() != first, name))


def _of_volumes(design: Design, name: str, values: np.ndarray, known: np.ndarray) -> Iterator[statistics.Test]:
    usable = design.subset(known)
    if usable.estimable and usable.leaves_variance(values[known]):
        yield from statistics.univariate(name, values[known], usable)


def _of_change(
    followed: Followed, design: Design, name: str, values: np.ndarray, known: np.ndarray
) -> Iterator[statistics.Test]:
    return change_tests(name, values[known], design, followed.course.subset(known), followed.varying[known])


def _warn_of_uneven_groups(tested: dict[str, np.ndarray], design: Design) -> None:
    uneven = []
    for name, values in tested.items():
        known = np.isfinite(values)
        if statistics.misleads_pooled_tests(values[known], design.subset(known)):
            uneven.append(name)
    if uneven:
        warn(f"The groups differ in both size and spread, so trust Welch's test over the others for: {listed(uneven)}.")


def _tests(
    sample: Sample, test: Callable[[str, np.ndarray, np.ndarray], Iterator[statistics.Test]]
) -> tuple[list[statistics.Test], dict[str, np.ndarray]]:
    """`test` takes a structure's name, its values, and a mask of those that are known."""
    tests: list[statistics.Test] = []
    tested, untested = {}, []
    lacking: dict[str, list[str]] = {}
    for name, values in sample.volumes.items():
        known = np.isfinite(values)
        if not known.all():
            lacking.setdefault(listed(sample.subjects[~known]), []).append(name)
        found = list(test(name, values, known))
        if found:
            tests, tested[name] = tests + found, values
        else:
            untested.append(name)
    for who, names in lacking.items():
        if len(names) < max(4, len(sample.volumes)):
            which = listed(names)
        else:
            which = "every structure"
        warn(f"Left out of the tests of {which}, for having no value: {who}.")
    if untested:
        warn(f"Not tested, since they do not vary or have too few values: {listed(untested)}.")
    return tests, tested


def _mancova(
    study: StudyTable, volumes: dict[str, np.ndarray], wanted: Sequence[str], design: Design
) -> list[statistics.Test]:
    """By default over all paired regions if they are few, else over those of Pohl's study that the table has."""
    pairs = statistics.paired_regions(list(volumes))
    for name in wanted:
        check_choice(f"{study.path}, regions", split_side(name)[0], list(pairs))
    if len(pairs) <= 4:
        usual = list(pairs)
    else:
        usual = [region for region in pairs if any(word in region for word in _PAPERS_REGIONS)]
    chosen = {
        region: np.c_[volumes[pairs[region][0]], volumes[pairs[region][1]]]
        for region in [split_side(n)[0] for n in wanted] or usual
    }
    if not chosen:
        return []
    known = np.isfinite(np.hstack(list(chosen.values()))).all(axis=1)
    usable = design.subset(known)
    if usable.estimable:
        tests = list(statistics.mancova({r: v[known] for r, v in chosen.items()}, usable))
    else:
        tests = []
    if len(chosen) > 1:
        fewest = 4
    else:
        fewest = 2
    if len(tests) < fewest:
        warn("There are too few subjects for some terms of the MANCOVA, which were left out. Give fewer regions.")
    return tests
