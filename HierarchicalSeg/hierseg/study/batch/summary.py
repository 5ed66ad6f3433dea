"""A batch's own files: its tables and its page of thumbnails. They also keep the scans of earlier batches in the folder."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hierseg.core.errors import InputError, listed
from hierseg.core.measures import FURTHER_SCORES, STUDY_TABLES, measures
from hierseg.core.result import number_or_none
from hierseg.core.run import warn
from hierseg.io.files.output import RECORD, result_folder
from hierseg.io.results.result_files import INTRACRANIAL, write_record
from hierseg.io.tables.spreadsheets import column_key, parse_table, write_table
from hierseg.report.study_pages import ScanCard, quality_page
from hierseg.study.batch.outliers import OUTLYING, robust_scores

_OWN_COLUMNS = ("subject", "measured_contrast", "hierseg_version")
_LOST_BY_STRIPPING = (INTRACRANIAL, "CSF")  # That these are empty in the table is no fault of a scan.
_READ = {"volumes.csv": "name", "cortex.csv": "name", "lesions.csv": "kind", FURTHER_SCORES: "name"}


@dataclass(frozen=True)
class Finished:
    """What the summary needs of one scan's result."""

    names: tuple[str, ...]
    volumes: np.ndarray  # NaN for a structure that the scan cuts
    z_scores: np.ndarray | None
    confidence: float | None  # results of the first release have none
    contrast: str
    release: str
    warnings: list[str]
    made_with: dict[str, Any]
    further: tuple[str, ...]  # the names of its thicknesses, areas and counts
    measures: np.ndarray  # (2, further) their values and their z-scores
    key: str = ""  # changes when the scan is labelled anew

    @classmethod
    def read(cls, place: Path) -> "Finished":
        record = json.loads((place / RECORD).read_bytes())
        tables = {name: _rows(place / name, key) for name, key in _READ.items() if name in record["files"]}
        rows, further = tables["volumes.csv"], measures(tables)
        further_scores = {row["name"]: float(row["z"] or "nan") for row in tables.get(FURTHER_SCORES, ())}
        # A count of voxels blurs a small change.
        if record["method"] == "visits":
            column = "partial_volume_mm3"
        else:
            column = "volume_mm3"
        volumes = {row["name"]: np.nan if row["cut"] == "yes" else float(row[column]) for row in rows}
        volumes.setdefault(INTRACRANIAL, np.nan)
        scores = {row["name"]: float(row["z"] or "nan") for row in rows if "z" in row}
        z_scores = None
        if scores:
            z_scores = np.array([scores.get(name, np.nan) for name in volumes])
        return cls(
            tuple(volumes),
            np.array(list(volumes.values())),
            z_scores,
            record["quality"].get("confidence"),
            record["quality"].get("contrast", ""),
            record["versions"]["hierseg"],
            [*record["warnings"], *record.get("notes", ())],
            record["made_with"],
            tuple(further),
            np.array([list(further.values()), [further_scores.get(name, np.nan) for name in further]], float),
            record.get("batch_key", "")[:12],
        )


def _rows(path: Path, key: str) -> list[dict[str, str]]:
    text = path.read_text("utf-8")
    if len(text.splitlines()) > 1:
        return [row.cells for row in parse_table(text, path, (key,)) or []]
    return []


@dataclass(frozen=True)
class Line:
    """One scan's row."""

    subject: str
    columns: dict[str, str]
    place: Path
    source: str  # the manifest or BIDS folder that listed it
    outcome: Finished | str | None = None  # or why it failed; None if it has not been read


def earlier_lines(root: Path) -> list[Line]:
    """Those of the batch that is in the folder now, without their outcomes."""
    try:
        record = json.loads((root / RECORD).read_bytes())
        rows = parse_table((root / "volumes.csv").read_text("utf-8"), root, ("subject",)) or []
        ours = [*_OWN_COLUMNS, *map(column_key, record["structures"])]
        scans = record.get("scans") or [_of_first_release(row.cells) for row in rows]
        sources = record.get("inputs", [""])
        return [
            Line(subject, row.others(*ours), root / folder, sources[source])
            for row, (subject, folder, source) in zip(rows, scans, strict=True)
        ]
    except (OSError, ValueError, KeyError, TypeError, IndexError):
        return []


def _of_first_release(cells: dict[str, str]) -> tuple[str, str, int]:
    subject, is_bids = cells["subject"], "participant_id" in cells and "contrast" in cells
    if is_bids:
        return subject, str(Path(cells["participant_id"], cells.get("session", ""), "anat", f"{subject}_hierseg")), 0
    return subject, subject, 0


def _kept(root: Path, lines: Sequence[Line], source: str, whole: bool) -> list[Line]:
    """The earlier lines that stay. If this batch took the `whole` of its source, that source's other scans have left it."""
    now, kept = {line.subject for line in lines}, []
    like = next((line.outcome for line in lines if isinstance(line.outcome, Finished)), None)
    dropped: dict[str, list[str]] = {}
    failed = _earlier_failures(root)
    for line in (earlier for earlier in earlier_lines(root) if earlier.subject not in now):
        reason = ""
        if whole and line.source == source:
            reason = f"{source} no longer lists them"
        try:
            found: Finished | str = failed.get(line.subject) or Finished.read(line.place)
        except (OSError, ValueError, KeyError, TypeError):
            found, reason = "", reason or "their results are gone"
        if isinstance(found, Finished):
            like = like or found
            if found.names != like.names or found.made_with != like.made_with:
                reason = reason or "they were labelled with another method, atlas or setting"
        if reason:
            dropped.setdefault(reason, []).append(line.subject)
        else:
            kept.append(Line(line.subject, line.columns, line.place, line.source, found))
    for reason, subjects in dropped.items():
        warn(f"These scans have left the table, since {reason}: {listed(subjects)}. Their folders were not touched.")
    return kept


def _earlier_failures(root: Path) -> dict[str, str]:
    path = root / "failures.csv"
    try:
        rows = None
        if path.exists():
            rows = parse_table(path.read_text("utf-8"), path, ("subject", "reason"))
    except InputError:
        rows = None
    return {row.cells["subject"].removeprefix("'"): row.cells["reason"] for row in rows or []}


def write_summary(root: Path, source: str, lines: Sequence[Line], whole: bool, warnings: list[str]) -> None:
    with result_folder(root, [source]) as staging:  # which keeps out another batch that ends at the same time
        lines = [*_kept(root, lines, source, whole), *lines]
        finished = [line.outcome for line in lines if isinstance(line.outcome, Finished)]
        if finished:
            names = finished[0].names
        else:
            names = ()
        nothing = np.full(len(names), np.nan)
        volumes = np.array([x.outcome.volumes if isinstance(x.outcome, Finished) else nothing for x in lines])
        cards = [_card(root, line, names, z) for line, z in zip(lines, robust_scores(volumes), strict=True)]
        if warned := sum(bool(card.folder and card.notes) for card in cards):
            warn(f"{warned} of the scans carry warnings. See {root / 'qc.html'}.")
        for what, kinds in (
            ("contrasts", {x.contrast for x in finished} - {""}),
            ("releases", {x.release for x in finished}),
        ):
            if len(kinds) > 1:
                warn(f"The table mixes {what} ({', '.join(sorted(kinds))}), whose volumes cannot be compared directly.")
        _write_rows(lines, names, volumes, staging / "volumes.csv")
        further, (values, further_scores) = _further(lines)
        for table, ending in STUDY_TABLES.items():
            if own := [n for n, name in enumerate(further) if name.endswith(ending)]:
                _write_rows(lines, [further[n] for n in own], values[:, own], staging / table)
        if any(done.z_scores is not None for done in finished):
            scores = [getattr(line.outcome, "z_scores", None) for line in lines]
            every = np.hstack([[nothing if z is None else z for z in scores], further_scores])
            _write_rows(lines, [*names, *further], every, staging / "z_scores.csv")
        (staging / "qc.html").write_text(quality_page(cards, warnings), "utf-8", errors="backslashreplace")
        if failures := [{"subject": card.subject, "reason": card.notes[0]} for card in cards if not card.folder]:
            write_table(failures, staging / "failures.csv")
        sources = list(dict.fromkeys(line.source for line in lines))
        made_with = None
        if finished:
            made_with = finished[0].made_with
        record = {
            "method": "batch",
            "made_with": made_with,
            "structures": names,
            "measures": further,
            "warnings": warnings,
            "inputs": sources,
            "scans": [(x.subject, x.place.relative_to(root).as_posix(), sources.index(x.source)) for x in lines],
        }
        write_record(record, staging)


def _further(lines: Sequence[Line]) -> tuple[list[str], np.ndarray]:
    """The names of the thicknesses, areas and counts that any scan has, and their values and z-scores (2, lines, names)."""
    kinds = dict.fromkeys(line.outcome.further for line in lines if isinstance(line.outcome, Finished))
    column = {name: n for n, name in enumerate(dict.fromkeys(name for kind in kinds for name in kind))}
    values = np.full((2, len(lines), len(column)), np.nan)
    for number, line in enumerate(lines):
        if isinstance(line.outcome, Finished):
            values[:, number, [column[name] for name in line.outcome.further]] = line.outcome.measures
    return list(column), values


def _card(root: Path, line: Line, names: Sequence[str], scores: np.ndarray) -> ScanCard:
    outcome = line.outcome
    if not isinstance(outcome, Finished):
        return ScanCard(line.subject, "", None, [str(outcome)], [])
    lacking = [name for name, value in zip(names, outcome.volumes, strict=True) if np.isnan(value)]
    cut = [name for name in lacking if name not in _LOST_BY_STRIPPING]
    notes = list(outcome.warnings)
    if cut:
        notes.append(f"Not wholly in the scan, and left empty in the table: {', '.join(cut)}.")
    outlying = [
        f"{name} {value:,.0f} mm³ ({z:+.1f})"
        for name, value, z in zip(names, outcome.volumes, scores, strict=True)
        if abs(z) > OUTLYING
    ]
    return ScanCard(
        line.subject, line.place.relative_to(root).as_posix(), outcome.confidence, notes, outlying, outcome.key
    )


def _write_rows(lines: Sequence[Line], names: Sequence[str], values: np.ndarray, path: Path) -> None:
    taken = {*_OWN_COLUMNS, *map(column_key, names)}
    titles = {column_key(name): name for line in reversed(lines) for name in line.columns}
    order = dict.fromkeys(column_key(name) for line in lines for name in line.columns)
    titles = {key: f"{titles[key]} (manifest)" if key in taken else titles[key] for key in order}

    def row(line: Line, odd: np.ndarray) -> dict[str, object]:
        cells = {column_key(name): cell for name, cell in line.columns.items()}
        return (
            {"subject": line.subject}
            | {title: cells.get(key, "") for key, title in titles.items()}
            | {name: number_or_none(value) for name, value in zip(names, odd.tolist(), strict=True)}
            | {
                "measured_contrast": getattr(line.outcome, "contrast", ""),
                "hierseg_version": getattr(line.outcome, "release", ""),
            }
        )

    write_table(map(row, lines, values), path)
