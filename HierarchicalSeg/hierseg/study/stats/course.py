"""From a sample with a row for each scan to people who are followed over time."""

import re
from dataclasses import dataclass

import numpy as np

from hierseg.core.design import covariate_columns
from hierseg.core.errors import InputError
from hierseg.core.run import warn
from hierseg.io.tables.study_tables import VISIT_COLUMNS, StudyTable
from hierseg.study.stats.change import Course
from hierseg.study.stats.sample import Sample

_CLOCK_CORRELATION = 0.95  # A covariate that follows time this closely within people only tells the time again.


@dataclass(frozen=True, eq=False)
class Followed:
    scans: Sample  # of the people who have two times or more
    course: Course
    at_first: Sample  # a row for each of them, with the values of their first visit
    constant: list[str]  # the covariates that are taken from that visit
    varying: np.ndarray  # (scans, columns) the others

    @classmethod
    def of(cls, sample: Sample, study: StudyTable, clock: str, predictor: str, notes: list[str]) -> "Followed":
        course = _course(sample, clock)
        sample = sample.subset((course.spread > 0)[course.person])
        if once := int(np.count_nonzero(course.spread == 0)):
            if once == course.people:
                cause = f'nobody has two scans that differ in "{study.titles[clock]}"'
                raise InputError(study.path, cause, "Name the column that says whose scan each is, with --person")
            warn(f"{once} of the {course.people} people have only one time, so they show no change and were left out.")
            course = _course(sample, clock)
        notes.append(f"The {len(sample.people)} scans are of {course.people} people.")

        order = np.lexsort((course.time, course.person))
        at_first = sample.subset(order[np.unique(course.person[order], return_index=True)[1]])
        constant, varying = [], {}
        for key, values in sample.columns.items():
            changes, title = (values != at_first.columns[key][course.person]).any(), study.titles[key]
            if key == predictor and changes:
                warn(f'"{title}" differs between a person\'s visits. The value at the first visit was used.')
            if key in (clock, predictor):
                continue
            if changes and not _tells_the_time(key, values, course):
                varying[key] = values.tolist()
                notes.append(f'"{title}" differs between a person\'s visits, and change was adjusted for that.')
                continue
            if changes:
                notes.append(f'"{title}" moves with time, so its value at the first visit was used.')
            if not changes or len(set(at_first.columns[key].tolist())) > 1:
                constant.append(key)
        columns = covariate_columns(varying, len(course.time))
        return cls(sample, course, at_first, constant, columns)


def _course(sample: Sample, clock: str) -> Course:
    people, person = np.unique(sample.people, return_inverse=True)
    return Course(person, sample.columns[clock], len(people))


def _tells_the_time(key: str, values: np.ndarray, course: Course) -> bool:
    """As age does. To adjust change for it would leave no change."""
    if key in VISIT_COLUMNS or re.search(r"(^|_)(age|duration|years|months|days)(_|$)", key):
        return True
    if values.dtype.kind != "f":
        return False
    return bool(abs(np.corrcoef(course.centred(values), course.centred(course.time))[0, 1]) > _CLOCK_CORRELATION)
