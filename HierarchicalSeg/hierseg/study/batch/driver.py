"""Running a batch: finding its scans, handing them to workers, and writing its summary."""

import os
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path

from hierseg.core.errors import InputError, one_line
from hierseg.core.measures import STUDY_TABLES
from hierseg.core.run import advance, stage
from hierseg.io import bids
from hierseg.io.files.output import check_folder
from hierseg.io.files.paths import PathLike, reachable
from hierseg.io.tables.manifest import Entry, read_manifest
from hierseg.study.batch.columns import scans_by_person
from hierseg.study.batch.job import Job, one_person
from hierseg.study.batch.places import BATCH_FILES, change_places, places_of
from hierseg.study.batch.summary import Finished, Line, earlier_lines, write_summary
from hierseg.study.workers import Workers


@dataclass
class Scan:
    entry: Entry
    place: Path
    outcome: Finished | str = ""  # or why it failed
    computed: bool = False  # in this run


def run_batch(
    source: PathLike,
    selection: bids.Selection,
    folder: PathLike,
    job: Job,
    further_tables: bool,
    start_workers: Callable[[int], AbstractContextManager[Workers]],
    warnings: list[str],
) -> list[Scan]:
    """`start_workers` is told how many pieces of work there are. `further_tables` says that thicknesses or lesions will be written."""
    root, origin = reachable(Path(folder).absolute()), Path(os.path.abspath(source))
    is_bids = origin.is_dir()
    entries = _entries(origin, selection)
    groups = [[number] for number in range(len(entries))]
    changes: Sequence[Path | None] = [None] * len(entries)
    if job.visits:
        people = scans_by_person(entries, origin)
        groups, changes = list(people.values()), change_places(list(people), root, is_bids)
    taken = {line.place.name.casefold(): line.subject for line in earlier_lines(root)}
    scans = [Scan(entry, place) for entry, place in zip(entries, places_of(entries, root, is_bids, taken), strict=True)]
    files = list(BATCH_FILES)
    if further_tables:
        files += STUDY_TABLES
    check_folder(root, files, [str(origin)])

    with stage("Labelling the scans"), start_workers(len(groups)) as pool:
        if is_bids:
            bids.describe_derivatives(root)
        _label(pool, job, [[scans[number] for number in group] for group in groups], changes, is_bids)
    lines = [Line(scan.entry.subject, scan.entry.columns, scan.place, str(origin), scan.outcome) for scan in scans]
    write_summary(root, str(origin), lines, not selection.wanted, warnings)
    return scans


def _entries(source: Path, selection: bids.Selection) -> list[Entry]:
    if source.is_dir():
        return bids.read_bids(source, selection)
    if selection.wanted or selection.channels:
        raise InputError(source, "only a BIDS folder can be filtered or given channels", "Edit the manifest instead")
    return read_manifest(source, "image", missing_ok=True)


def _label(
    pool: Workers, job: Job, groups: Sequence[list[Scan]], changes: Sequence[Path | None], is_bids: bool
) -> None:
    """Give each scan its outcome. The scans of a group are labelled together."""
    pieces = (
        (job, [scan.entry for scan in group], [scan.place for scan in group], change, is_bids, pool.threads)
        for group, change in zip(groups, changes, strict=True)
    )
    shared: dict[tuple[str, ...], tuple[str, ...]] = {}  # so that thousands of scans hold one list of names
    done, total = 0, sum(map(len, groups))
    for piece, outcome, _ in pool.each(one_person, pieces):
        for number, scan in enumerate(groups[piece]):
            if isinstance(outcome, Exception):
                scan.outcome = _reason(outcome)
                if is_bids:
                    bids.remove_derivative(scan.place, scan.entry.subject)
            else:
                figures, scan.computed = outcome
                found = figures[number]
                names, further = (shared.setdefault(own, own) for own in (found.names, found.further))
                scan.outcome = replace(found, names=names, further=further)
        done += len(groups[piece])
        advance(done / total)


def _reason(error: Exception) -> str:
    if type(error).__name__ == "KilledWorker":
        return "Its worker died each time it was tried, also alone. It may need more memory."
    if isinstance(error, InputError):
        return one_line(str(error))
    return one_line(f"{type(error).__name__}: {error}")
