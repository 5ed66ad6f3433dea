"""What a worker does with one scan of a batch, or with one person's visits."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from hierseg.core.errors import InputError
from hierseg.io import bids
from hierseg.io.results.result_files import structure_names
from hierseg.io.tables.manifest import Entry
from hierseg.study.batch.columns import age_and_sex, times_of
from hierseg.study.batch.resuming import digest_of, is_done
from hierseg.study.batch.summary import Finished


@dataclass(frozen=True)
class Order:
    """One scan to label and save, or one person's visits."""

    entries: Sequence[Entry]
    places: Sequence[Path]  # a folder for each
    change: Path | None  # for visits: the folder for their tables of change
    years: list[float] | None
    key: str  # to record, so that a later batch can tell that this is done
    threads: int


@dataclass(frozen=True)
class Job:
    """What all the scans of a batch share."""

    carry_out: Callable[[Order], None]
    settings: str  # changes whenever a result would
    with_norms: bool
    visits: bool


def one_person(
    job: Job, entries: Sequence[Entry], places: Sequence[Path], change: Path | None, is_bids: bool, threads: int
) -> tuple[list[Finished], bool]:
    """The figures of each scan, and whether they had to be computed."""
    years = None
    if job.visits:
        if len(entries) < 2:
            raise InputError(entries[0].subject, "this person has only one visit", "Label it in a batch without visits")
        years = times_of(entries)
    key = _key(job, entries, years)
    done = all(is_done(place, key) for place in places) and (not change or (change / "change.csv").is_file())
    if not done:
        job.carry_out(Order(entries, places, change, years, key, threads))
    if is_bids:
        for entry, place in zip(entries, places, strict=True):
            bids.write_derivative(place, entry.subject, structure_names(place))
    return [Finished.read(place) for place in places], not done


def _key(job: Job, entries: Sequence[Entry], years: list[float] | None) -> str:
    text = job.settings
    for entry in entries:
        text += digest_of(entry.images)
        if job.with_norms:
            text += str(age_and_sex(entry))
    return hashlib.sha256((text + str(years or "")).encode()).hexdigest()
