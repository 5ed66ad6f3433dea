"""The list of passed and failed scans that qc.html saves."""

import unicodedata
from collections.abc import Callable
from pathlib import Path

from hierseg.core.errors import InputError, listed
from hierseg.core.run import warn
from hierseg.io.tables.spreadsheets import NOT_KNOWN
from hierseg.io.tables.study_tables import StudyTable

_PASSED = {**dict.fromkeys(("pass", "passed"), True), **dict.fromkeys(("fail", "failed"), False)}


def _name(subject: str) -> str:
    """A spreadsheet drops the apostrophe that keeps a name from being a formula, and the zeros before a number."""
    name = unicodedata.normalize("NFC", subject).removeprefix("'").casefold()
    if name.isdecimal():
        return name.lstrip("0") or "0"
    return name


def without_failed(study: StudyTable, path: Path, notes: list[str]) -> StudyTable:
    """The study without the scans that the list fails. Scans that it does not rate stay, with a warning."""
    table, passed = StudyTable.read(path), dict[str, bool]()
    column, names = table.key("qc"), [row.cells["subject"] for row in study.rows]
    plain: Callable[[str], str] = str
    if len(set(map(_name, names))) == len(set(names)):
        plain = _name
    for row in table.rows:
        rating, name = row.cells[column].casefold(), plain(row.cells["subject"])
        if rating in NOT_KNOWN:
            continue
        if rating not in _PASSED:
            raise InputError(path, f'line {row.line} has the rating "{row.cells[column]}"', "Write pass or fail")
        if passed.setdefault(name, _PASSED[rating]) != _PASSED[rating]:
            raise InputError(
                path, f'"{row.cells["subject"]}" is both passed and failed', "Give each scan a name of its own"
            )
    if not set(passed) & set(map(plain, names)):
        raise InputError(
            path, f"it rates none of the scans in {study.path}", "Give the list that this study's qc.html saved"
        )
    if strangers := set(passed) - set(map(plain, names)):
        warn(f"{path} rates scans that {study.path} does not have: {listed(sorted(strangers))}.")
    if unrated := [name for name in names if plain(name) not in passed]:
        warn(f"{path} does not rate these scans, which were kept: {listed(unrated)}.")
    failed = [name for name in names if not passed.get(plain(name), True)]
    if len(failed) == len(names):
        raise InputError(path, "it fails every scan", "Pass those that can be used")
    if failed:
        outcome = f"Left out, for failing quality control: {listed(failed)}."
    else:
        outcome = "No scan failed quality control."
    notes.append(outcome)
    return StudyTable(study.path, [row for row in study.rows if passed.get(plain(row.cells["subject"]), True)])
