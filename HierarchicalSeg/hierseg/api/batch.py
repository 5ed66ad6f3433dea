"""A method over many scans."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from hierseg.api.batch_job import Job, one_person
from hierseg.api.batch_options import check_norms_fit, checked_options, digest_of
from hierseg.api.batch_places import BATCH_FILES, change_places, places_of
from hierseg.api.batch_summary import Finished, Line, earlier_lines, write_summary
from hierseg.api.catalogue import METHODS, VISITS
from hierseg.api.documenting import documented
from hierseg.api.session import PathLike, session
from hierseg.core.errors import InputError, one_line
from hierseg.core.measures import STUDY_TABLES
from hierseg.core.people import PERSON_COLUMNS, people_of
from hierseg.core.run import Progress, advance, stage
from hierseg.io import bids
from hierseg.io.manifest import Entry, read_manifest
from hierseg.io.output import check_folder
from hierseg.io.paths import reachable
from hierseg.io.tables import NOT_KNOWN, column_key
from hierseg.study.tally import without_scans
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
    root, origin, is_bids = reachable(Path(folder).absolute()), Path(os.path.abspath(source)), os.path.isdir(source)
    selection = bids.Selection(participants, sessions, acquisitions, channels)
    with session(1, progress) as run:
        checked, settings = checked_options(method, options or {}, also)
        if visits and (extra := [*(set(checked) - set(VISITS)), *also, *([method] if method != "label" else [])]):
            raise InputError(
                "visits", f'they cannot be labelled together with "{extra[0]}"', "Leave one of the two out"
            )
        settings += "visits" * visits
        if norms is not None:
            check_norms_fit(norms, "visits" if visits else method, checked)
            settings += digest_of([Path(norms)])
        job = Job(method, checked, also, settings, None if norms is None else os.path.abspath(norms), is_bids, visits)
        entries = _entries(origin, selection, method)
        groups: list[list[int]] = [[number] for number in range(len(entries))]
        changes: Sequence[Path | None] = [None] * len(entries)
        if visits:
            people = _by_person(entries, origin)
            groups, changes = list(people.values()), change_places(list(people), root, is_bids)
        taken = {line.place.name.casefold(): line.subject for line in earlier_lines(root)}
        places = places_of(entries, root, is_bids, taken)
        further = STUDY_TABLES if {"cortex", "surfaces", "lesions"} & set(checked) else ()
        check_folder(root, [*BATCH_FILES, *further], [str(origin)])
        outcomes: dict[int, Finished | str] = {}
        computed: set[int] = set()
        shared: dict[tuple[str, ...], tuple[str, ...]] = {}
        with stage("Labelling the scans"), start_workers(scheduler, workers, threads, len(groups)) as pool:
            if is_bids:
                bids.describe_derivatives(root)
            pieces = (
                (job, [(entries[n], places[n]) for n in group], change, pool.threads)
                for group, change in zip(groups, changes, strict=True)
            )
            for piece, outcome, _ in pool.each(one_person, pieces):
                for at, number in enumerate(groups[piece]):
                    if isinstance(outcome, Exception):
                        outcomes[number] = _reason(outcome)
                        if is_bids:
                            bids.remove_derivative(places[number], entries[number].subject)
                    else:
                        found = outcome[0][at]
                        names, others = (shared.setdefault(own, own) for own in (found.names, found.further))
                        outcomes[number] = replace(found, names=names, further=others)
                        computed |= {number} if outcome[1] else set()
                advance(len(outcomes) / len(entries))
        lines = [Line(e.subject, e.columns, places[n], str(origin), outcomes[n]) for n, e in enumerate(entries)]
        write_summary(root, str(origin), lines, not selection.wanted, run.warnings)
    summary = Batch()
    for number, line in enumerate(lines):
        if isinstance(line.outcome, str):
            summary.failed[line.subject] = line.outcome
        else:
            (summary.computed if number in computed else summary.skipped).append(line.subject)
            if line.outcome and line.outcome.warnings:
                scans = [os.path.abspath(path) for path in entries[number].images] + list(
                    map(str, entries[number].images)
                )
                summary.warnings[line.subject] = [without_scans(text, scans) for text in line.outcome.warnings]
    return summary


def _entries(source: Path, selection: bids.Selection, method: str) -> list[Entry]:
    if selection.channels and not METHODS[method].several_scans:
        raise InputError("channels", f"{method} takes one scan", "Leave them out")
    if source.is_dir():
        return bids.read_bids(source, selection)
    if selection.wanted or selection.channels:
        raise InputError(source, "only a BIDS folder can be filtered or given channels", "Edit the manifest instead")
    return read_manifest(source, "image", missing_ok=True)


def _reason(error: Exception) -> str:
    if type(error).__name__ == "KilledWorker":
        return "Its worker died each time it was tried, also alone. It may need more memory."
    return one_line(str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}")


def _by_person(entries: Sequence[Entry], source: Path) -> dict[str, list[int]]:
    rows = [{column_key(title): cell for title, cell in entry.columns.items()} for entry in entries]
    columns = {
        key: [None if row.get(key, "").lower() in NOT_KNOWN else row[key] for row in rows] for key in PERSON_COLUMNS
    }
    groups: dict[str, list[int]] = {}
    for number, person in enumerate(people_of([entry.subject for entry in entries], columns)):
        groups.setdefault(person, []).append(number)
    if len(groups) == len(entries):
        raise InputError(source, "nobody in it has two visits", 'Name each scan\'s person in a column "participant_id"')
    return groups
