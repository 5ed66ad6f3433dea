"""A method over many scans."""

import hashlib
import json
import logging
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from hierseg.api.atlases import Atlas, load_atlas
from hierseg.api.batch_options import checked_options, digest_of
from hierseg.api.batch_places import BATCH_FILES, places_of
from hierseg.api.batch_summary import Finished, Line, earlier_lines, write_summary
from hierseg.api.catalogue import METHODS, VISITS
from hierseg.api.norms import checked_norms, sex_of, with_norms
from hierseg.api.session import PathLike, session
from hierseg.api.trees import read_tree
from hierseg.api.visits import visits as label_together
from hierseg.core.errors import InputError, one_line
from hierseg.core.people import person_of
from hierseg.core.run import Progress, advance, stage
from hierseg.io import bids
from hierseg.io.manifest import Entry, read_manifest
from hierseg.io.output import RECORD, check_folder
from hierseg.io.result_files import structure_names
from hierseg.io.tables import column_key
from hierseg.methods.tree.spec import Tree
from hierseg.report.pictures import png, thumbnail
from hierseg.study.workers import workers as start_workers


@dataclass(frozen=True)
class Batch:
    """What `batch` did, by subject."""

    computed: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)  # with the reason


@dataclass(frozen=True)
class _Job:
    """What all the scans of a batch share."""

    method: str
    options: dict[str, Any]
    also: Sequence[str]
    settings: str  # changes whenever a result would
    norms: str | None
    is_bids: bool
    visits: bool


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
    scheduler : str, optional
        The address of a Dask scheduler whose workers see the same files under the same paths.
    workers : int, optional
        How many local Dask workers to start.
    threads : int, optional
        The cores to use in all; with a scheduler, for each scan.
    progress : callable, optional
        Called now and then as ``progress(stage, fraction)``. It may raise `Cancelled`.

    Returns
    -------
    Batch
        Which subjects were computed, were already done, or failed.

    Raises
    ------
    InputError
        If a file or a value cannot be used. Its text gives the cause and the remedy.

    Examples
    --------
    >>> hierseg.batch("bids", "results", options={"cortex": True}).failed
    """
    root, origin, is_bids = Path(folder).absolute(), Path(os.path.abspath(source)), os.path.isdir(source)
    selection = bids.Selection(participants, sessions, acquisitions, channels)
    with session(1, progress) as run:
        checked, settings = checked_options(method, options or {}, also)
        if visits and (extra := [*(set(checked) - set(VISITS)), *also, *([method] if method != "label" else [])]):
            raise InputError(
                "visits", f'they cannot be labelled together with "{extra[0]}"', "Leave one of the two out"
            )
        settings += "visits" * visits
        if norms is not None:
            checked_norms(norms, None, None)
            settings += digest_of([Path(norms)])
        job = _Job(method, checked, also, settings, None if norms is None else os.path.abspath(norms), is_bids, visits)
        entries = _entries(origin, selection, method)
        groups = _by_person(entries, origin) if visits else [[number] for number in range(len(entries))]
        taken = {line.place.name.casefold(): line.subject for line in earlier_lines(root)}
        places = places_of(entries, root, is_bids, taken)
        check_folder(root, BATCH_FILES, [str(origin)])
        outcomes: dict[int, Finished | str] = {}
        computed: set[int] = set()
        shared: dict[tuple[str, ...], tuple[str, ...]] = {}
        with stage("Labelling the scans"), start_workers(scheduler, workers, threads, len(groups)) as pool:
            if is_bids:
                bids.describe_derivatives(root)
            pieces = ((job, [(entries[n], places[n]) for n in group], pool.threads) for group in groups)
            for piece, outcome, _ in pool.each(_one_person, pieces):
                for at, number in enumerate(groups[piece]):
                    if isinstance(outcome, Exception):
                        outcomes[number] = _reason(outcome)
                        if is_bids:
                            bids.remove_derivative(places[number], entries[number].subject)
                    else:
                        found = outcome[0][at]
                        outcomes[number] = replace(found, names=shared.setdefault(found.names, found.names))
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


def _by_person(entries: Sequence[Entry], source: Path) -> list[list[int]]:
    groups: dict[str, list[int]] = {}
    for number, entry in enumerate(entries):
        cells = {column_key(title): cell for title, cell in entry.columns.items()}
        person = (
            cells.get(column_key("participant_id")) or cells.get(column_key("rescan_of")) or person_of(entry.subject)
        )
        groups.setdefault(person, []).append(number)
    if len(groups) == len(entries):
        raise InputError(source, "nobody in it has two visits", 'Name each scan\'s person in a column "participant_id"')
    return list(groups.values())


def _one_person(job: _Job, scans: Sequence[tuple[Entry, Path]], threads: int) -> tuple[list[Finished], bool]:
    """In a worker: the figures of one scan, or of visits that are labelled together, and whether they had to be computed."""
    people = [_age_and_sex(entry) if job.norms else {} for entry, _ in scans]
    content = "".join(
        digest_of(entry.images) + str(person or "") for (entry, _), person in zip(scans, people, strict=True)
    )
    key = hashlib.sha256((job.settings + content).encode()).hexdigest()
    if job.visits and len(scans) < 2:
        raise InputError(scans[0][0].subject, "this person has only one visit", "Label it in a batch without visits")
    if computed := not all(_is_done(place, key) for _, place in scans):
        logging.getLogger("hierseg").setLevel(logging.ERROR)  # the coordinator tells of the warnings
        options = _with_files_read(job)
        if job.visits:
            results = label_together([entry.images for entry, _ in scans], threads=threads, **options).results
        else:
            results = [METHODS[job.method].run(scans[0][0].images, threads=threads, **options)]
        for result, (_, place), person in zip(results, scans, people, strict=True):
            result = with_norms(result, job.norms, **person) if job.norms else result
            result._record["batch_key"] = key
            result._files["thumbnail.png"] = png(thumbnail(result._segmentation))
            result.save(place, job.also)
    for entry, place in scans if job.is_bids else ():
        bids.write_derivative(place, entry.subject, structure_names(place))
    return [Finished.read(place) for _, place in scans], computed


def _with_files_read(job: _Job) -> dict[str, Any]:
    """The options with the atlas and the tree in memory, so that a worker reads them once for all its scans."""
    options, takes = dict(job.options), {option.name for option in METHODS[job.method].options}
    if isinstance(options.get("tree"), str):
        options["tree"] = _kept_tree(options["tree"], job.settings)
    if "atlas" in options or ("atlas" in takes and getattr(options.get("tree"), "uses_atlas", True)):
        options["atlas"] = _kept_atlas(options.get("atlas"), job.settings)
    return options


@lru_cache(1)
def _kept_atlas(path: str | None, _settings: str) -> Atlas:
    return load_atlas(path)


@lru_cache(1)
def _kept_tree(path: str, _settings: str) -> Tree:
    return read_tree(path)


def _age_and_sex(entry: Entry) -> dict[str, Any]:
    cells = {column_key(title): cell for title, cell in entry.columns.items()}
    age = re.fullmatch(r"(\d{1,2}|1[0-2]\d)([.,]\d*)?", cells.get("age", ""))
    return {"age": float(age[0].replace(",", ".")) if age else None, "sex": sex_of(cells.get("sex"))}


def _is_done(place: Path, key: str) -> bool:
    try:
        record = json.loads((place / RECORD).read_bytes())
        return bool(record["batch_key"] == key and all((place / name).is_file() for name in record["files"]))
    except (OSError, ValueError, KeyError, TypeError):
        return False
