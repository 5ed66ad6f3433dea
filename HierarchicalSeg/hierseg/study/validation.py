"""Cross-validation: each subject is segmented with an atlas of the others, and compared with its tracing."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hierseg.atlas.correction import Correction
from hierseg.atlas.model import AtlasModel
from hierseg.building import correcting
from hierseg.building.build import aligned_group
from hierseg.building.settings import BUILDING
from hierseg.building.statistics import Counts
from hierseg.core.errors import InputError
from hierseg.core.labels import LabelTable
from hierseg.core.run import Spread, advance, stage, warn
from hierseg.core.volume import Volume
from hierseg.io.files.paths import PathLike
from hierseg.io.tables.manifest import Entry, as_indices
from hierseg.methods.compare import compare_labels
from hierseg.pipeline.training import training_cases
from hierseg.study.accuracy import measures


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a method made of one subject."""

    labels: Volume
    names: dict[int, str]
    warnings: list[str]
    numbers: np.ndarray  # (labels of the table) the number that each traced label has among the result's


Segment = Callable[[Entry, LabelTable, AtlasModel | None, int], Outcome]
"""It is given a subject, the tracings' table, the atlas and a number of threads, and may run in another process."""


def checked_folds(entries: Sequence[Entry], folds: int | None, manifest: PathLike) -> int:
    """By default each subject is a fold."""
    if not entries[0].images or len(entries) < 2:
        raise InputError(
            manifest, "validation needs two or more subjects with images", 'Add them, with the column "image"'
        )
    folds = folds or len(entries)
    if not 2 <= folds <= len(entries):
        raise InputError(
            "folds", f"{folds} folds cannot be made of {len(entries)} subjects", f"Give 2 to {len(entries)}"
        )
    return folds


class FoldAtlases:
    """The subjects are aligned and counted once. A fold's atlas is then made from the counts of all others."""

    def __init__(self, entries: Sequence[Entry], table: LabelTable, voting: bool, spread: Spread) -> None:
        group, full = aligned_group(*training_cases(entries, table, table), True, spread)
        with stage("Counting"):
            self._counts = Counts.of(group, full, keep_scans=True)
        self._trials = None
        if voting and len(self._counts.templates) >= BUILDING.correcting_subjects:
            self._trials = correcting.Trials.of(self._counts, self._counts.atlas({}), spread)
        self._corrections: dict[frozenset[int], Correction | None] = {}

    def without(self, left_out: list[int]) -> AtlasModel:
        atlas = self._counts.atlas({}, left_out)
        if not self._trials or len(atlas.templates) < BUILDING.correcting_subjects:
            return atlas
        # Folds that leave out the same ones of the network's subjects share a network.
        unseen = frozenset(left_out) & frozenset(self._trials.by_subject)
        if unseen not in self._corrections:
            self._corrections[unseen] = self._trials.correction(unseen)
        return replace(atlas, correction=self._corrections[unseen])


def cross_validated(
    entries: Sequence[Entry],
    table: LabelTable,
    folds: int,
    atlases: FoldAtlases | None,
    segment: Segment,
    spread: Spread,
    threads: int,
) -> list[dict[str, Any]]:
    """A row for each subject and structure. There are no `atlases` for a method that always uses the shipped one."""
    if not spread.local:
        threads = 1

    def pieces() -> Iterator[tuple[Any, ...]]:
        for fold in range(folds):
            left_out = list(range(fold, len(entries), folds))
            atlas = atlases and atlases.without(left_out)
            for number in left_out:
                yield segment, entries[number], table, atlas, threads

    rows = []
    with stage("Validating"):
        for number, found in enumerate(spread(_one_subject, pieces())):
            rows += found
            advance((number + 1) / len(entries))
    return rows


def _one_subject(
    segment: Segment, entry: Entry, table: LabelTable, atlas: AtlasModel | None, threads: int
) -> list[dict[str, Any]]:
    outcome = segment(entry, table, atlas, threads)
    for text in outcome.warnings:
        warn(f"Subject {entry.subject}: {text}")
    traced = as_indices(entry.traced(table.names), table)
    rows = []
    for found in compare_labels(outcome.labels, traced.like(outcome.numbers[traced.data]), distances=False):
        row: dict[str, Any] = {
            "subject": entry.subject,
            "id": found.id,
            "name": outcome.names.get(found.id, ""),
            "result_mm3": round(found.result_mm3, 1),
            "traced_mm3": round(found.reference_mm3, 1),
        }
        for key, value in measures(found.dice, found.result_mm3, found.reference_mm3).items():
            row[key] = value and round(value, 5)
        rows.append(row)
    return rows
