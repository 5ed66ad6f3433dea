"""A method over many scans."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from hierseg.api.batch_job import label_and_save
from hierseg.api.batch_options import check_norms_fit, checked_options
from hierseg.api.catalogue import METHODS, check_for_visits
from hierseg.api.documenting import documented
from hierseg.core.errors import InputError
from hierseg.core.run import Progress, session
from hierseg.io import bids
from hierseg.io.files.paths import PathLike
from hierseg.study.batch.driver import run_batch
from hierseg.study.batch.job import Job
from hierseg.study.batch.resuming import digest_of
from hierseg.study.batch.tally import without_scans
from hierseg.study.workers import workers as start_workers


@dataclass(frozen=True)
class Batch:
    """What `batch` did.

    Attributes
    ----------
    computed : list of str
        The subjects that were labelled in this run.
    skipped : list of str
        The subjects whose results were already up to date.
    failed : dict
        The reason for each subject that failed.
    warnings : dict
        The warnings of each subject that has any, with "the scan" in place of its files' names.

    Examples
    --------
    >>> hierseg.batch("bids", "results").skipped
    """

    computed: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)
    warnings: dict[str, list[str]] = field(default_factory=dict)


@documented
def batch(
    source: PathLike,
    folder: PathLike,
    *,
    method: str = "label",
    options: Mapping[str, Any] | None = None,
    also: Sequence[str] = (),
    participants: Sequence[str] = (),
    sessions: Sequence[str] = (),
    acquisitions: Sequence[str] = (),
    channels: Sequence[str] = (),
    norms: PathLike | None = None,
    visits: bool = False,
    scheduler: str | None = None,
    workers: int | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Batch:
    """Run a method on many scans. A second run does only what is missing or has changed.

    Parameters
    ----------
    source : path
        A BIDS folder, or a table with the columns subject and image.
    folder : path
        Where to write.
    method : str
        The name of a segmenting function, such as "label".
    options : dict, optional
        That function's keywords.
    also : list of str
        Further images to write, such as "uncertainty".
    participants : list of str
        Of a BIDS folder, only the participants with these labels.
    sessions : list of str
        Of a BIDS folder, only the sessions with these labels.
    acquisitions : list of str
        Of a BIDS folder, only the acquisitions with these labels.
    channels : list of str
        The further scans of a BIDS session to use, such as "FLAIR".
    norms : path, optional
        Norms by which each volume gets a z-score.
    visits : bool
        Label each person's scans together, as `visits` does.
    %(scheduler)s
    %(workers)s
    threads : int, optional
        The cores to use in all; with a scheduler, for each scan.
    %(progress)s

    Returns
    -------
    Batch
        Which subjects were computed, were already done, or failed.

    Raises
    ------
    %(input_error)s

    Examples
    --------
    >>> hierseg.batch("bids", "results").failed
    """
    selection = bids.Selection(participants, sessions, acquisitions, channels)
    with session(1, progress) as run:
        checked, settings = checked_options(method, options or {}, also)
        if visits:
            check_for_visits(method, [*checked, *also])
            settings += "visits"
        if norms is not None:
            if visits:
                run_by = "visits"
            else:
                run_by = method
            check_norms_fit(norms, run_by, checked)
            settings += digest_of([Path(norms)])
            norms = os.path.abspath(norms)
        if selection.channels and not METHODS[method].several_scans:
            raise InputError("channels", f"{method} takes one scan", "Leave them out")
        job = Job(
            partial(label_and_save, method, checked, also, norms, settings),
            settings,
            with_norms=norms is not None,
            visits=visits,
        )
        further = bool({"cortex", "surfaces", "lesions"} & set(checked))
        scans = run_batch(
            source, selection, folder, job, further, partial(start_workers, scheduler, workers, threads), run.warnings
        )
    summary = Batch()
    for scan in scans:
        subject = scan.entry.subject
        if isinstance(scan.outcome, str):
            summary.failed[subject] = scan.outcome
            continue
        if scan.computed:
            summary.computed.append(subject)
        else:
            summary.skipped.append(subject)
        if scan.outcome.warnings:
            names = [*map(os.path.abspath, scan.entry.images), *map(str, scan.entry.images)]
            summary.warnings[subject] = [without_scans(text, names) for text in scan.outcome.warnings]
    return summary
