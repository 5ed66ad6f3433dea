"""What a manifest's further columns say of its scans: whose they are, when they were taken, and the person's age and sex."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hierseg.core.errors import InputError
from hierseg.core.people import PERSON_COLUMNS, people_of
from hierseg.io.tables.manifest import Entry
from hierseg.io.tables.spreadsheets import NOT_KNOWN, column_key
from hierseg.io.tables.times import as_years, from_spreadsheet_days
from hierseg.study.norms.stored import sex_of


def times_of(entries: Sequence[Entry]) -> list[float] | None:
    """Each visit's time in years, from the first column of years, dates or ages that has a value for all and varies."""
    rows = [_cells(entry) for entry in entries]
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


def age_and_sex(entry: Entry) -> dict[str, Any]:
    cells = _cells(entry)
    age = re.fullmatch(r"(\d{1,2}|1[0-2]\d)([.,]\d*)?", cells.get("age", ""))
    years = None
    if age:
        years = float(age[0].replace(",", "."))
    return {"age": years, "sex": sex_of(cells.get("sex"))}


def scans_by_person(entries: Sequence[Entry], source: Path) -> dict[str, list[int]]:
    rows = [_cells(entry) for entry in entries]
    columns = {
        key: [None if row.get(key, "").lower() in NOT_KNOWN else row[key] for row in rows] for key in PERSON_COLUMNS
    }
    groups: dict[str, list[int]] = {}
    for number, person in enumerate(people_of([entry.subject for entry in entries], columns)):
        groups.setdefault(person, []).append(number)
    if len(groups) == len(entries):
        raise InputError(source, "nobody in it has two visits", 'Name each scan\'s person in a column "participant_id"')
    return groups


def _cells(entry: Entry) -> dict[str, str]:
    return {column_key(title): cell for title, cell in entry.columns.items()}
