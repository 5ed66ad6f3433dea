"""Building an atlas from training cases."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from hierseg.atlas.model import AtlasModel
from hierseg.building.checks import check_sides, completed, with_match
from hierseg.building.correcting import Trials
from hierseg.building.groupwise import Group, align
from hierseg.building.statistics import Counts
from hierseg.building.subject import Case, Subject, prepare, with_helper_labels
from hierseg.core.labels import LabelTable
from hierseg.core.run import Spread, advance, stage
from hierseg.core.version import __version__


def build_atlas(
    cases: Sequence[Callable[[], Case]], table: LabelTable, mirror: bool, keep_scans: bool, credit: str, spread: Spread
) -> tuple[AtlasModel, Sequence[Subject]]:
    """Each case is loaded when it is needed. With `mirror`, subjects count twice if the labels allow it."""
    group, table = aligned_group(cases, table, mirror, spread)
    about: dict[str, Any] = {
        "built_by": f"hierseg {__version__}",
        "subjects": len(cases),
        "mirrored": group.mirror is not None,
        "credit": credit,
    }
    with stage("Counting"):
        counts = Counts.of(group, table, keep_scans)
        atlas = counts.atlas(about)
    trials = Trials.of(counts, atlas, spread)
    if trials.by_subject:
        with stage("Learning to correct their errors"):
            atlas = replace(atlas, correction=trials.correction())
    return atlas, group.subjects


def aligned_group(
    cases: Sequence[Callable[[], Case]], table: LabelTable, mirror: bool, spread: Spread
) -> tuple[Group, LabelTable]:
    subjects: list[Subject] = []
    with stage("Preparing the subjects"):
        for subject in spread(_prepared, ((load, table) for load in cases)):
            subjects.append(subject)
            advance(len(subjects) / len(cases))
    table = with_helper_labels(table, subjects[0].values.shape[3] > 0)
    two_sided = check_sides(subjects, table)
    partners = None
    if mirror and two_sided and len(subjects) > 1:
        partners = table.mirror
    group = align(subjects, table, partners, spread)
    return completed(group, table), table


def _prepared(load: Callable[[], Case], table: LabelTable) -> Subject:
    case = load()
    table = with_helper_labels(table, bool(case.images))
    return with_match(prepare(case, table), table)
