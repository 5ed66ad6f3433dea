"""What a worker does with one scan of a batch, or with one person's visits."""

import hashlib
import json
import logging
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from hierseg.api.atlases import Atlas, load_atlas
from hierseg.api.batch_options import digest_of
from hierseg.api.batch_summary import Finished
from hierseg.api.catalogue import METHODS
from hierseg.api.norms import sex_of, with_norms
from hierseg.api.result import Result
from hierseg.api.trees import read_tree
from hierseg.api.visits import visits as label_together
from hierseg.core.errors import InputError
from hierseg.io import bids
from hierseg.io.manifest import Entry
from hierseg.io.output import RECORD
from hierseg.io.result_files import structure_names
from hierseg.io.tables import column_key
from hierseg.io.times import as_years, from_spreadsheet_days
from hierseg.methods.tree.spec import Tree
from hierseg.report.pictures import png, thumbnail


@dataclass(frozen=True)
class Job:
    """What all the scans of a batch share."""

    method: str
    options: dict[str, Any]
    also: Sequence[str]
    settings: str  # changes whenever a result would
    norms: str | None
    is_bids: bool
    visits: bool


def one_person(
    job: Job, scans: Sequence[tuple[Entry, Path]], change: Path | None, threads: int
) -> tuple[list[Finished], bool]:
    """In a worker: the figures of one scan, or of visits that are labelled together, and whether they had to be computed.

    `change` is the folder for the visits' tables of change.
    """
    people = [_age_and_sex(entry) if job.norms else {} for entry, _ in scans]
    content = "".join(
        digest_of(entry.images) + str(person or "") for (entry, _), person in zip(scans, people, strict=True)
    )
    years = times_of([entry for entry, _ in scans]) if job.visits else None
    key = hashlib.sha256((job.settings + content + str(years or "")).encode()).hexdigest()
    if job.visits and len(scans) < 2:
        raise InputError(scans[0][0].subject, "this person has only one visit", "Label it in a batch without visits")
    done = all(_is_done(place, key) for _, place in scans) and (not change or (change / "change.csv").is_file())
    if not done:
        logging.getLogger("hierseg").setLevel(logging.ERROR)  # the coordinator tells of the warnings
        options = _with_files_read(job)
        if job.visits:
            together = label_together([entry.images for entry, _ in scans], years=years, threads=threads, **options)
            results = together.results
        else:
            results = [METHODS[job.method].run(scans[0][0].images, threads=threads, **options)]
        for result, (_, place), person in zip(results, scans, people, strict=True):
            result = _scored(result, job.norms, person) if job.norms else result
            result._record["batch_key"] = key
            result._files["thumbnail.png"] = png(thumbnail(result._segmentation))
            result.save(place, job.also)
        if change:
            together._save_change(change, [os.path.relpath(place, change) for _, place in scans])
    for entry, place in scans if job.is_bids else ():
        bids.write_derivative(place, entry.subject, structure_names(place))
    return [Finished.read(place) for _, place in scans], not done


def _scored(result: Result, norms: str, person: dict[str, Any]) -> Result:
    """Labels are not thrown away for norms that turn out not to fit them."""
    try:
        return with_norms(result, norms, **person)
    except InputError as error:
        result._record["warnings"].append(f"There are no z-scores. {error}")
        return result


def times_of(entries: Sequence[Entry]) -> list[float] | None:
    """Each visit's time in years, from the first column of years, dates or ages that has a value for all and varies."""
    rows = [{column_key(title): cell for title, cell in entry.columns.items()} for entry in entries]
    for key in ("years", "date", "scan_date", "acq_time", "age"):
        cells = [row.get(key, "").replace(",", ".") for row in rows]
        readings = as_years(cells)
        if all(re.fullmatch(r"-?\d{1,4}(\.\d*)?", cell) for cell in cells):
            readings = [[float(cell) for cell in cells]]
        elif "date" in key and all(re.fullmatch(r"\d{5}(\.\d*)?", cell) for cell in cells):
            readings = [from_spreadsheet_days([float(cell) for cell in cells]) or [None]]
        if len(readings) == 1 and None not in readings[0] and len(set(readings[0])) > 1:
            return [year or 0.0 for year in readings[0]]
    return None


def _with_files_read(job: Job) -> dict[str, Any]:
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
