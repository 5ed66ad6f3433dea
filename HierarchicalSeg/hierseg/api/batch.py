"""A method over many scans."""

import hashlib
import json
import logging
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from hierseg.api.atlases import load_atlas
from hierseg.api.catalogue import METHODS
from hierseg.api.result import Result
from hierseg.api.session import PathLike, check_choice, check_range, session
from hierseg.api.trees import read_tree, tree_with_notes
from hierseg.core.errors import InputError, one_line
from hierseg.core.run import Progress, advance, stage, warn
from hierseg.core.version import __version__
from hierseg.io import bids
from hierseg.io.manifest import Entry, read_manifest
from hierseg.io.output import RECORD, check_folder, result_folder
from hierseg.io.result_files import INTRACRANIAL, write_record
from hierseg.io.tables import column_key, parse_table, write_table
from hierseg.report.pictures import png, thumbnail
from hierseg.report.study_pages import ScanCard, quality_page
from hierseg.study.outliers import OUTLYING, robust_scores
from hierseg.study.workers import workers as start_workers

_FILES = ("volumes.csv", "qc.html", "failures.csv", RECORD)
_DEVICES = r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?"


@dataclass(frozen=True)
class Batch:
    """What `batch` did, by subject."""

    computed: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)  # with the reason


@dataclass(frozen=True)
class _Finished:
    computed: bool
    names: tuple[str, ...]
    volumes: np.ndarray  # NaN for a structure that the scan cuts
    confidence: float | None  # results of the first release have none
    warnings: list[str]
    made_with: dict[str, Any]


def batch(
    source: PathLike,
    folder: PathLike,
    *,
    method: str = "label",
    options: Mapping[str, Any] | None = None,
    also: Sequence[str] = (),
    scheduler: str | None = None,
    workers: int | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Batch:
    """Run a method, with its keywords as `options`, on each scan of a manifest or a BIDS folder. It resumes.

    Workers of a `scheduler` must see the same files under the same paths. `threads` is the cores to use in all; with
    a scheduler, for each scan.
    """
    root, is_bids = Path(folder).absolute(), os.path.isdir(source)
    with session(1, progress) as run:
        own, settings = _checked_options(method, options or {}, also)
        entries = (
            bids.read_bids(Path(source).absolute())
            if is_bids
            else read_manifest(Path(source).absolute(), "image", missing_ok=True)
        )
        places = _places(entries, root, is_bids)
        check_folder(root, _FILES, [str(source)])
        done: dict[int, _Finished | str] = {}
        shared: dict[tuple[str, ...], tuple[str, ...]] = {}
        with stage("Labelling the scans"), start_workers(scheduler, workers, threads, len(entries)) as pool:
            if is_bids:
                bids.describe_derivatives(root)
            pieces = (
                (e, place, method, own, also, settings, pool.threads, is_bids)
                for e, place in zip(entries, places, strict=True)
            )
            for number, outcome, _ in pool.each(_one_scan, pieces):
                if isinstance(outcome, _Finished):
                    outcome = replace(outcome, names=shared.setdefault(outcome.names, outcome.names))
                done[number] = outcome if isinstance(outcome, _Finished) else _reason(outcome)
                advance(len(done) / len(entries))
        outcomes = [done[number] for number in range(len(entries))]
        _write_summary(root, str(source), entries, places, outcomes, run.warnings)
    summary = Batch()
    for entry, result in zip(entries, outcomes, strict=True):
        if isinstance(result, str):
            summary.failed[entry.subject] = result
        else:
            (summary.computed if result.computed else summary.skipped).append(entry.subject)
    return summary


def _reason(error: Exception) -> str:
    if type(error).__name__ == "KilledWorker":
        return "Its worker died each time it was tried. It may need more memory."
    return one_line(str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}")


def _checked_options(method: str, options: Mapping[str, Any], also: Sequence[str]) -> tuple[dict[str, Any], str]:
    """The options with absolute paths, and a text that changes whenever they or their files would change a result."""
    check_choice("method", method, list(METHODS))
    known, own = {option.name: option for option in METHODS[method].options}, {}
    for name in also:
        check_choice("also", name, METHODS[method].images)
    for name, value in options.items():
        check_choice(f"options of {method}", name, list(known))
        if known[name].choices:
            check_choice(name, value, known[name].choices)
        if known[name].kind == "number":
            check_range(name, value, *known[name].limits)
        is_file = known[name].kind in ("atlas", "tree", "mask", "points") and isinstance(value, str | os.PathLike)
        if name == "atlas" and not is_file:
            raise InputError("atlas", "workers need it as a file", "Save the atlas, and give its path")
        if value != known[name].default:
            own[name] = os.path.abspath(value) if is_file and os.path.exists(value) else value
    atlas = load_atlas(own.get("atlas"))
    tree = tree_with_notes(own["tree"], atlas)[0] if "tree" in own else None
    files = [own[name] for name in ("mask", "landmarks") if isinstance(own.get(name), str)]
    files += list(read_tree(tree).priors) if tree else []
    rest = {name: value for name, value in own.items() if name not in ("atlas", "tree")}
    return own, json.dumps(
        [__version__, method, rest, sorted(also), atlas.info, tree, _digest(map(Path, files))], sort_keys=True
    )


def _digest(paths: Iterable[Path]) -> str:
    """Of the files' content, with the data that a detached header names."""
    digest = hashlib.sha256()
    for path in paths:
        own = path.parent if re.fullmatch(r"#\d+", path.name) else path
        detached = own.suffix.lower() in (".hdr", ".img", ".nhdr", ".mhd")
        beside = (
            [x for x in own.parent.iterdir() if x.name.startswith(own.stem + ".")]
            if detached and own.exists()
            else [own]
        )
        digest.update(path.name.encode(errors="replace") * (own != path))
        for file in sorted(x for x in (own.iterdir() if own.is_dir() else beside) if x.is_file()):
            with file.open("rb") as stream:
                digest.update(hashlib.file_digest(stream, "sha256").digest())
    return digest.hexdigest()


def _places(entries: Sequence[Entry], root: Path, is_bids: bool) -> list[Path]:
    """A subject's name is its folder's where that is safe on every system, and is otherwise made so."""
    if is_bids:
        return [bids.derivative_folder(root, entry) / f"{entry.subject}_hierseg" for entry in entries]
    names: dict[str, str] = {}
    for entry in entries:
        name = re.sub(r'[\x00-\x1f<>:"/\\|?*]|^[.]|[. ]$', "_", entry.subject)[:60]
        if (
            name != entry.subject
            or name.casefold() in (*names, *_FILES, "dataset_description.json")
            or re.fullmatch(_DEVICES, name.lower())
        ):
            name = f"{name.replace('.', '_')}-{hashlib.sha256(entry.subject.encode(errors='replace')).hexdigest()[:8]}"
            warn(f'The subject "{entry.subject}" cannot name a folder. Its results are in {name}.')
        names[name.casefold()] = name
    return [root / name for name in names.values()]


def _one_scan(
    entry: Entry,
    place: Path,
    method: str,
    options: dict[str, Any],
    also: Sequence[str],
    settings: str,
    threads: int,
    is_bids: bool,
) -> _Finished:
    key = hashlib.sha256((settings + _digest(entry.images)).encode()).hexdigest()
    record = _stored(place, key)
    computed = record is None
    if computed:
        logging.getLogger("hierseg").setLevel(logging.ERROR)  # the coordinator tells of the warnings
        result: Result = METHODS[method].run(entry.images, threads=threads, **options)
        result._record["batch_key"] = key
        result._files["thumbnail.png"] = png(thumbnail(result._segmentation))
        result.save(place, also)
    record = record or _stored(place, key) or {}
    rows = [row.cells for row in parse_table((place / "volumes.csv").read_text("utf-8"), place, ("id", "name")) or []]
    if is_bids:
        bids.write_derivative(place, entry.subject, {int(row["id"]): row["name"] for row in rows if row["id"]})
    volumes = {row["name"]: np.nan if row["cut"] == "yes" else float(row["volume_mm3"]) for row in rows}
    volumes.setdefault(INTRACRANIAL, np.nan)
    confidence = record["quality"].get("confidence")
    return _Finished(
        computed, tuple(volumes), np.array(list(volumes.values())), confidence, record["warnings"], record["made_with"]
    )


def _stored(place: Path, key: str) -> dict[str, Any] | None:
    try:
        record = json.loads((place / RECORD).read_bytes())
        return (
            record if record["batch_key"] == key and all((place / name).is_file() for name in record["files"]) else None
        )
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _write_summary(
    root: Path,
    source: str,
    entries: Sequence[Entry],
    places: Sequence[Path],
    outcomes: Sequence[_Finished | str],
    warnings: list[str],
) -> None:
    finished = [own for own in outcomes if isinstance(own, _Finished)]
    names = finished[0].names if finished else ()
    volumes = np.array([own.volumes if isinstance(own, _Finished) else np.full(len(names), np.nan) for own in outcomes])
    scores, cards, taken = robust_scores(volumes), [], {column_key(name) for name in names}
    for entry, place, own, mm3, score in zip(entries, places, outcomes, volumes, scores, strict=True):
        if isinstance(own, str):
            cards.append(ScanCard(entry.subject, "", None, [own], []))
            continue
        cut = [name for name, value in zip(names, mm3, strict=True) if np.isnan(value) and name != INTRACRANIAL]
        notes = own.warnings + [f"Cut by the edge of the scan, and left empty in the table: {', '.join(cut)}."] * bool(
            cut
        )
        outlying = [
            f"{name} {value:,.0f} mm³ ({z:+.1f})"
            for name, value, z in zip(names, mm3, score, strict=True)
            if abs(z) > OUTLYING
        ]
        cards.append(ScanCard(entry.subject, place.relative_to(root).as_posix(), own.confidence, notes, outlying))
    if warned := sum(bool(card.folder and card.notes) for card in cards):
        warn(f"{warned} of the scans carry warnings. See {root / 'qc.html'}.")
    columns = {
        name: f"{name} (manifest)" if column_key(name) in taken else name for entry in entries for name in entry.columns
    }
    rows = (
        {"subject": entry.subject}
        | {title: entry.columns.get(name, "") for name, title in columns.items()}
        | {name: None if np.isnan(value) else value for name, value in zip(names, mm3.tolist(), strict=True)}
        for entry, mm3 in zip(entries, volumes, strict=True)
    )
    with result_folder(root, [source]) as staging:
        write_table(rows, staging / "volumes.csv")
        (staging / "qc.html").write_text(quality_page(cards, warnings), "utf-8", errors="backslashreplace")
        if failures := [{"subject": card.subject, "reason": card.notes[0]} for card in cards if not card.folder]:
            write_table(failures, staging / "failures.csv")
        made_with = finished[0].made_with if finished else None
        write_record({"method": "batch", "made_with": made_with, "structures": names, "warnings": warnings}, staging)
