"""Testing the volumes of a study's table."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from hierseg.api.documenting import documented
from hierseg.core.checking import check_choice
from hierseg.core.errors import InputError
from hierseg.core.run import session
from hierseg.io.files.output import result_folder
from hierseg.io.files.paths import PathLike
from hierseg.io.results.result_files import write_record
from hierseg.io.tables.ratings import without_failed
from hierseg.io.tables.spreadsheets import write_table
from hierseg.io.tables.study_tables import StudyTable
from hierseg.study.stats import statistics
from hierseg.study.stats.analysis import Question, analysed
from hierseg.study.stats.page import analysis_page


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
    _page: Callable[[], str] = field(repr=False)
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
            (staging / "report.html").write_text(self._page(), "utf-8")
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
    question = Question(
        by=by,
        covariates=covariates,
        categories=categories,
        reference=reference,
        continuous=continuous,
        time=time,
        person=person,
        relative=relative,
        structures=structures,
        regions=regions,
        correction=correction,
    )
    notes: list[str] = []
    with session(1, None) as run:
        study = StudyTable.read(Path(table), time)
        if qc is not None:
            study = without_failed(study, Path(qc), notes)
        if covariate_table is not None:
            study = study.joined(StudyTable.read(Path(covariate_table), time), person, time)
        analysis = analysed(study, question, notes)
    rows = [asdict(test) for test in analysis.tests]
    page = partial(analysis_page, question, analysis, rows, run.warnings, notes)
    return Statistics(
        rows, list(run.warnings), page, [str(path) for path in (table, covariate_table, qc) if path], notes
    )
