"""Building an atlas from training cases."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hierseg.atlas.model import Atlas
from hierseg.building.groupwise import Group, align
from hierseg.building.statistics import Counts
from hierseg.building.subject import Case, Subject, prepare, with_helper_labels
from hierseg.core.labels import LabelTable
from hierseg.core.run import Spread, advance, stage, warn
from hierseg.core.version import __version__


def build_atlas(
    cases: Sequence[Callable[[], Case]], table: LabelTable, mirror: bool, keep_scans: bool, credit: str, spread: Spread
) -> Atlas:
    """Each case is loaded when it is needed. With `mirror`, subjects count twice if the labels allow it."""
    group, table = aligned_group(cases, table, mirror, spread)
    about: dict[str, Any] = {
        "built_by": f"hierseg {__version__}",
        "subjects": len(cases),
        "mirrored": group.mirror is not None,
        "credit": credit,
    }
    with stage("Counting"):
        return Counts.of(group, table, keep_scans).atlas(about)


def aligned_group(
    cases: Sequence[Callable[[], Case]], table: LabelTable, mirror: bool, spread: Spread
) -> tuple[Group, LabelTable]:
    subjects: list[Subject] = []
    with stage("Preparing the subjects"):
        for subject in spread(_prepared, ((load, table) for load in cases)):
            subjects.append(subject)
            advance(len(subjects) / len(cases))
    table = with_helper_labels(table, subjects[0].values.shape[3] > 0)
    two_sided = _check_sides(subjects, table)
    return align(subjects, table, table.mirror if mirror and two_sided and len(subjects) > 1 else None, spread), table


def _prepared(load: Callable[[], Case], table: LabelTable) -> Subject:
    case = load()
    return prepare(case, with_helper_labels(table, bool(case.images)))


def _check_sides(subjects: Sequence[Subject], table: LabelTable) -> bool:
    """Whether every subject is traced alike on both sides. Warns of one whose left labels lie to the right."""
    left, right = (np.array([label.side == side and label.reported for label in table]) for side in ("left", "right"))
    balanced = True
    for subject in subjects:
        some = subject.labels[::2, ::2, ::2]
        at_left, at_right = np.nonzero(left[some])[0], np.nonzero(right[some])[0]
        balanced &= min(len(at_left), len(at_right)) >= 0.5 * max(len(at_left), len(at_right))
        if len(at_left) and len(at_right) and at_left.mean() > at_right.mean() + 2:
            warn(f"Subject {subject.name} has its left labels on the right. Check its header and the label table.")
    return balanced
