"""Validating an atlas on its own training set."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hierseg.api.atlases import Atlas
from hierseg.api.catalogue import METHODS
from hierseg.api.documenting import documented
from hierseg.api.parcellate import Parcellation
from hierseg.atlas import model
from hierseg.core.checking import check_choice
from hierseg.core.errors import InputError
from hierseg.core.labels import LabelTable
from hierseg.core.run import Progress, session
from hierseg.io.files.output import result_folder
from hierseg.io.files.paths import PathLike
from hierseg.io.results.result_files import write_record
from hierseg.io.tables.manifest import Entry
from hierseg.io.tables.spreadsheets import write_table
from hierseg.methods.exterior.outline import cerebral_sides
from hierseg.methods.tissue.guide import tissue_of_labels
from hierseg.pipeline.training import checked_training_set
from hierseg.report.markup import Markup
from hierseg.report.methods_text import validation_methods
from hierseg.report.study_pages import validation_page
from hierseg.study.accuracy import summarised
from hierseg.study.validation import FoldAtlases, Outcome, checked_folds, cross_validated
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
        folds = checked_folds(entries, folds, manifest)
        if method == "tissue" and (unknown := [x.name for x in table if x.in_brain and not x.kind]):
            raise InputError(labels, f'the tissue of "{unknown[0]}" is not known', 'Fill in the column "tissue"')
        own_atlas = any(option.kind == "atlas" for option in METHODS[method].options)
        voting = method == "label" and (options or {}).get("fusion") != "off"
        segment = partial(_segmented, method, dict(options or {}))
        with spreading(scheduler, workers, threads, len(entries)) as spread:
            atlases = None
            if own_atlas:
                atlases = FoldAtlases(entries, table, voting, spread)
            rows = cross_validated(entries, table, folds, atlases, segment, spread, run.threads)
    used_folds = None
    if own_atlas:
        used_folds = folds
    methods = validation_methods(method, len(entries), used_folds)
    return Validation(summarised(rows), rows, list(run.warnings), methods)


def _segmented(
    method: str, options: dict[str, Any], entry: Entry, table: LabelTable, atlas: model.AtlasModel | None, threads: int
) -> Outcome:
    if atlas:
        options = options | {"atlas": Atlas(atlas)}
    logger = logging.getLogger("hierseg")
    logger.disabled = True  # its warnings are passed on under the subject's name
    try:
        result = METHODS[method].run(entry.images, threads=threads, **options)
    finally:
        logger.disabled = False
    numbers = {"tissue": tissue_of_labels, "exterior": cerebral_sides}.get(method, lambda full: full.numbers)(table)
    if isinstance(result, Parcellation):
        leaf_of = {label: leaf.id for leaf in result._state.tree.root.leaves() for label in leaf.labels}
        numbers = np.array([leaf_of.get(label.id) or 0 for label in table])
    return Outcome(result._segmentation.labels, result.names, result.warnings, numbers)
