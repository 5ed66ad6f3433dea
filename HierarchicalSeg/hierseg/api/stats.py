"""Testing the volumes of a study's table."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from hierseg.api.checking import check_choice
from hierseg.api.documenting import documented
from hierseg.api.session import PathLike, session
from hierseg.api.study_course import Followed
from hierseg.api.study_sample import Sample, measured_noun, one_row_each, read_column, read_sample, volume_keys
from hierseg.core.anatomy import split_side
from hierseg.core.errors import InputError, listed, suggest
from hierseg.core.run import warn
from hierseg.core.volume import Volume, scaling
from hierseg.io.output import result_folder
from hierseg.io.ratings import without_failed
from hierseg.io.result_files import write_record
from hierseg.io.study_tables import StudyTable
from hierseg.io.tables import write_table
from hierseg.report.brain_effects import Brain
from hierseg.report.methods_text import statistics_methods
from hierseg.report.statistics_page import statistics_page
from hierseg.study import statistics
from hierseg.study.change import change_tests
from hierseg.study.design import Design, covariate_columns

_PAPERS_REGIONS = ("superior temporal", "superiortemporal", "amygdala", "hippocampus")
_MOST_GROUPS = 12  # numbers with more values than this are a measurement


@dataclass(frozen=True)
class Statistics:
    """What `stats` found.

    Attributes
    ----------
    tests : list of dict
        A row for each test, as in stats.csv.
    warnings : list of str
        Who was left out, and what may mislead.
    notes : list of str
        How each column was read.

    Examples
    --------
    >>> hierseg.stats("results/volumes.csv", "group").tests[0]["p"]
    """

    tests: list[dict[str, Any]]
    warnings: list[str]
    _page: Callable[[Sequence[Brain]], str] = field(repr=False)
    _sources: list[str] = field(repr=False)
    notes: list[str] = field(default_factory=list)

    @documented
    def save(self, folder: PathLike) -> None:
        """Write stats.csv, report.html and run.json.

        Parameters
        ----------
        %(folder)s

        Raises
        ------
        %(input_error)s
        """
        with result_folder(Path(folder), self._sources) as staging:
            write_table(self.tests, staging / "stats.csv")
            (staging / "report.html").write_text(self._page(_atlas_brains()), "utf-8")
            record = {"method": "stats", "inputs": self._sources, "warnings": self.warnings, "notes": self.notes}
            write_record(record, staging)


@documented
def stats(
    table: PathLike,
    by: str | None = None,
    *,
    covariates: Sequence[str] = (),
    categories: Sequence[str] = (),
    covariate_table: PathLike | None = None,
    qc: PathLike | None = None,
    reference: str | None = None,
    continuous: bool = False,
    time: str | None = None,
    person: str | None = None,
    relative: bool = False,
    structures: Sequence[str] = (),
    regions: Sequence[str] = (),
    correction: str = "fdr",
) -> Statistics:
    """Test whether each structure's volume differs between groups, follows a measurement, or changes over time.

    Parameters
    ----------
    table : path
        A table with a row for each scan and a column for each structure, such as the volumes.csv or the thickness.csv of a batch.
    by : str, optional
        The column of groups, or of a measurement such as a score. It may be left out if `time` is given.
    covariates : list of str
        The columns to adjust for, such as age and sex.
    categories : list of str
        Covariates whose numbers are codes, such as that of a site.
    covariate_table : path, optional
        A second table with further columns, which is joined by subject.
    qc : path, optional
        The list of passed and failed scans that a batch's qc.html saves. The failed ones are left out.
    reference : str, optional
        The group that the others are compared with.
    continuous : bool
        Fit a slope on `by`, even if it has only a few values.
    time : str, optional
        The column of each visit's time or date. Each person's rate of change along it is tested.
    person : str, optional
        The column that says whose scan each row is. By default it is one with a name such as participant_id or person.
    relative : bool
        Test each volume as a percentage of the intracranial volume.
    structures : list of str
        The columns to test. By default all volumes are tested.
    regions : list of str
        The paired structures of the group by side by region MANCOVA, named without their side.
    correction : {"fdr", "holm", "bonferroni"}
        How the p-values are corrected for the number of tests.

    Returns
    -------
    Statistics
        The tests, with any warnings.

    Raises
    ------
    %(input_error)s

    References
    ----------
    %(welch)s

    %(hc2)s

    %(fdr)s

    Examples
    --------
    >>> hierseg.stats("results/volumes.csv", "group", covariates=["age"]).save("comparison")
    """
    check_choice("correction", correction, list(statistics.CORRECTIONS))
    if by is None and time is None:
        raise InputError("by", "nothing says what to test", "Give the column of groups, or that of time")
    notes: list[str] = []
    with session(1, None) as run:
        study = StudyTable.read(Path(table), time)
        if qc is not None:
            study = without_failed(study, Path(qc), notes)
        if covariate_table is not None:
            study = study.joined(StudyTable.read(Path(covariate_table), time), person, time)
        predictor, clock = (study.key(name) if name else "" for name in (by, time))
        declared = [study.key(name) for name in categories]
        adjusting = [
            key for key in dict.fromkeys([*map(study.key, covariates), *declared]) if key not in (predictor, clock)
        ]
        columns = {key: read_column(study, key, key in declared, notes) for key in adjusting}
        if predictor:
            slope = predictor not in declared and (continuous or _is_measurement(study, predictor))
            columns[predictor] = study.numbers(predictor, lenient=True) if slope else study.texts(predictor)
            notes.append(f'"{study.titles[predictor]}" was read as {"a continuous predictor" if slope else "groups"}.')
        if clock:
            columns[clock] = study.times(clock, notes)
        used = [*columns, study.key(person or "subject")]
        keys = [study.key(name) for name in structures] or volume_keys(study, used, relative, notes)
        sample = read_sample(study, columns, keys, relative, person)
        if len(sample.subjects) < 3:
            raise InputError(table, "fewer than three subjects have every value needed", "Fill in what is missing")
        if clock:
            followed = Followed.of(sample, study, clock, predictor, notes)
            sample, by_person = (
                followed.scans,
                _design(study, followed.at_first, predictor, followed.constant, reference),
            )
            tests, tested = _tests(sample, partial(_of_change, followed, by_person))
            design = by_person.subset(followed.course.person)
        else:
            sample = one_row_each(sample, study, predictor)
            design = _design(study, sample, predictor, adjusting, reference)
            tests, tested = _tests(sample, partial(_of_volumes, design))
            _warn_of_uneven_groups(tested, design)
        if not tests:
            remedy = "Check that it holds volumes that vary, and name them with --structures if need be"
            raise InputError(table, "no structure could be tested", remedy)
        tests = [
            replace(test, p_corrected=p) for test, p in zip(tests, statistics.corrected(tests, correction), strict=True)
        ]
        if design.levels and not clock:
            tests += _mancova(study, tested, regions, design)
    rows = [asdict(test) for test in tests]
    title = (
        f"{measured_noun(tested)} by {' and '.join(filter(None, (by, time)))}"
        + ", as % of intracranial volume" * relative
        + f", adjusted for {', '.join(study.titles[key] for key in adjusting)}" * bool(adjusting)
    )
    along = sample.columns[clock] if clock else None if design.levels else design.predictor
    methods = statistics_methods(
        measured_noun(tested),
        bool(design.levels),
        bool(clock),
        relative,
        [study.titles[key] for key in adjusting],
        correction,
    )
    page = partial(
        statistics_page, title, rows, tested, sample.subjects, design, along, run.warnings, notes, methods, correction
    )
    return Statistics(
        rows, list(run.warnings), page, [str(path) for path in (table, covariate_table, qc) if path], notes
    )


@cache
def _atlas_brains() -> list[Brain]:
    """Those of the whole head and of the cortical regions."""
    from hierseg.api.atlases import load_atlas
    from hierseg.api.preparing import regions_atlas

    return [
        Brain(Volume(atlas.priors.labels[..., 0], scaling(atlas.priors.spacing_mm)), list(atlas.table))
        for atlas in (load_atlas()._model, regions_atlas())
    ]


def _is_measurement(study: StudyTable, key: str) -> bool:
    sizes = Counter(text for text in study.texts(key) if text is not None)
    return study.is_numeric(key) and (len(sizes) > _MOST_GROUPS or (len(sizes) > 5 and min(sizes.values()) == 1))


def _design(study: StudyTable, sample: Sample, predictor: str, adjusting: list[str], reference: str | None) -> Design:
    values = sample.columns.get(predictor)
    levels = (
        _levels(study, study.titles[predictor], values, reference)
        if values is not None and values.dtype.kind != "f"
        else []
    )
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
    first = None if reference is None else str(reference).casefold()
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
        which = listed(names) if len(names) < max(4, len(sample.volumes)) else "every structure"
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
    usual = (
        list(pairs)
        if len(pairs) <= 4
        else [region for region in pairs if any(word in region for word in _PAPERS_REGIONS)]
    )
    chosen = {
        region: np.c_[volumes[pairs[region][0]], volumes[pairs[region][1]]]
        for region in [split_side(n)[0] for n in wanted] or usual
    }
    if not chosen:
        return []
    known = np.isfinite(np.hstack(list(chosen.values()))).all(axis=1)
    usable = design.subset(known)
    tests = list(statistics.mancova({r: v[known] for r, v in chosen.items()}, usable)) if usable.estimable else []
    if len(tests) < (4 if len(chosen) > 1 else 2):
        warn("There are too few subjects for some terms of the MANCOVA, which were left out. Give fewer regions.")
    return tests
