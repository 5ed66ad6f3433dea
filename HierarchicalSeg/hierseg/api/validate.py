"""Validating an atlas on its own training set."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from hierseg.api.atlases import Atlas
from hierseg.api.catalogue import METHODS
from hierseg.api.checking import check_choice
from hierseg.api.documenting import documented
from hierseg.api.parcellate import Parcellation
from hierseg.api.session import PathLike, session
from hierseg.api.training import checked_training_set, training_cases
from hierseg.atlas import model
from hierseg.building import correcting
from hierseg.building.build import aligned_group
from hierseg.building.statistics import Counts
from hierseg.core.errors import InputError
from hierseg.core.labels import LabelTable
from hierseg.core.run import Progress, advance, stage, warn
from hierseg.io.manifest import Entry, as_indices
from hierseg.io.output import result_folder
from hierseg.io.result_files import write_record
from hierseg.io.tables import write_table
from hierseg.methods.compare import compare_labels
from hierseg.methods.exterior.outline import cerebral_sides
from hierseg.methods.tissue.guide import tissue_of_labels
from hierseg.report.markup import Markup
from hierseg.report.methods_text import validation_methods
from hierseg.report.study_pages import validation_page
from hierseg.study.accuracy import measures, summarised
from hierseg.study.workers import spreading


@dataclass(frozen=True)
class Validation:
    """What `validate_atlas` found.

    Attributes
    ----------
    summary : list of dict
        A row for each structure, with its mean agreement with the tracings.
    subjects : list of dict
        A row for each subject and structure.
    warnings : list of str
        What the builder and the runs warned of.

    Examples
    --------
    >>> hierseg.validate_atlas("train.csv", "labels.tsv").summary[0]["dice"]
    """

    summary: list[dict[str, Any]]
    subjects: list[dict[str, Any]]
    warnings: list[str]
    _methods: Sequence[Markup] = field(default=(), repr=False)

    @documented
    def save(self, folder: PathLike) -> None:
        """Write validation.csv, subjects.csv, report.html and run.json.

        Parameters
        ----------
        %(folder)s

        Raises
        ------
        %(input_error)s
        """
        with result_folder(Path(folder)) as staging:
            write_table(self.summary, staging / "validation.csv")
            write_table(self.subjects, staging / "subjects.csv")
            (staging / "report.html").write_text(
                validation_page(self.summary, self.subjects, self.warnings, self._methods), "utf-8"
            )
            write_record({"method": "atlas validate", "warnings": self.warnings}, staging)


@documented
def validate_atlas(
    manifest: PathLike,
    labels: PathLike,
    *,
    method: str = "label",
    options: Mapping[str, Any] | None = None,
    folds: int | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Validation:
    """Segment each subject with an atlas of the others, and compare the result with its tracing.

    The subjects are aligned once. Each fold's atlas is counted from the remaining subjects alone, and its correction is
    trained on their tracings alone.

    Parameters
    ----------
    %(manifest)s
    labels : path
        The tracings' label table.
    method : str
        The name of a segmenting function, such as "label".
    options : dict, optional
        That function's keywords.
    folds : int, optional
        Leave out one of this many groups at a time, and not one subject.
    %(scheduler)s
    %(workers)s
    %(threads)s
    %(progress)s

    Returns
    -------
    Validation
        The agreement, by structure and by subject.

    Raises
    ------
    %(input_error)s

    Examples
    --------
    >>> hierseg.validate_atlas("train.csv", "labels.tsv").save("validation")
    """
    check_choice("method", method, list(METHODS))
    for name in options or {}:
        check_choice(
            f"options of {method}", name, [option.name for option in METHODS[method].options if option.kind != "atlas"]
        )
    with session(threads, progress) as run:
        entries, table = checked_training_set(Path(manifest).absolute(), Path(labels))
        if not entries[0].images or len(entries) < 2:
            raise InputError(
                manifest, "validation needs two or more subjects with images", 'Add them, with the column "image"'
            )
        if not 2 <= (folds or len(entries)) <= len(entries):
            raise InputError(
                "folds", f"{folds} folds cannot be made of {len(entries)} subjects", f"Give 2 to {len(entries)}"
            )
        if method == "tissue" and (unknown := [x.name for x in table if x.in_brain and not x.kind]):
            raise InputError(labels, f'the tissue of "{unknown[0]}" is not known', 'Fill in the column "tissue"')
        fold_of = np.arange(len(entries)) % (folds or len(entries))
        own_atlas = any(option.kind == "atlas" for option in METHODS[method].options)
        with spreading(scheduler, workers, threads, len(entries)) as spread:
            counts, trials, corrections = None, None, {}
            if own_atlas:
                group, full = aligned_group(*training_cases(entries, table, table), True, spread)
                with stage("Counting"):
                    counts = Counts.of(group, full, keep_scans=True)
                voting = method == "label" and (options or {}).get("fusion") != "off"
                if voting and len(counts.templates) >= correcting.SUBJECTS:
                    trials = correcting.Trials.of(counts, counts.atlas({}), spread)

            def pieces() -> Any:
                for fold in range(fold_of.max() + 1):
                    left_out = np.flatnonzero(fold_of == fold).tolist()
                    atlas = counts and counts.atlas({}, left_out)
                    if atlas and trials and len(atlas.templates) >= correcting.SUBJECTS:
                        # Folds that leave out the same ones of the network's subjects share a network.
                        unseen = frozenset(left_out) & frozenset(trials.by_subject)
                        if unseen not in corrections:
                            corrections[unseen] = trials.correction(unseen)
                        atlas = replace(atlas, correction=corrections[unseen])
                    yield from (
                        (entries[n], table, atlas, method, dict(options or {}), run.threads if spread.local else 1)
                        for n in left_out
                    )

            rows = []
            with stage("Validating"):
                for number, found in enumerate(spread(_one_subject, pieces())):
                    rows += found
                    advance((number + 1) / len(entries))
    methods = validation_methods(method, len(entries), (folds or len(entries)) if own_atlas else None)
    return Validation(summarised(rows), rows, list(run.warnings), methods)


def _one_subject(
    entry: Entry, table: LabelTable, atlas: model.AtlasModel | None, method: str, options: dict[str, Any], threads: int
) -> list[dict[str, Any]]:
    logger = logging.getLogger("hierseg")
    logger.disabled = True  # its warnings are passed on below, under the subject's name
    try:
        given = {"atlas": Atlas(atlas)} if atlas else {}
        result = METHODS[method].run(entry.images, threads=threads, **given, **options)
    finally:
        logger.disabled = False
    for text in result.warnings:
        warn(f"Subject {entry.subject}: {text}")
    numbers = {"tissue": tissue_of_labels, "exterior": cerebral_sides}.get(method, lambda full: full.numbers)(table)
    if isinstance(result, Parcellation):
        leaf_of = {label: leaf.id for leaf in result._state.tree.root.leaves() for label in leaf.labels}
        numbers = np.array([leaf_of.get(label.id) or 0 for label in table])
    traced = as_indices(entry.traced(table.names), table)
    found = compare_labels(result._segmentation.labels, traced.like(numbers[traced.data]), distances=False)
    return [
        {
            "subject": entry.subject,
            "id": row.id,
            "name": result.names.get(row.id, ""),
            "result_mm3": round(row.result_mm3, 1),
            "traced_mm3": round(row.reference_mm3, 1),
        }
        | {
            key: None if value is None else round(value, 5)
            for key, value in measures(row.dice, row.result_mm3, row.reference_mm3).items()
        }
        for row in found
    ]
