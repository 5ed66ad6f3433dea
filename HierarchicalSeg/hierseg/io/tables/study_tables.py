"""A study's table of volumes, with numbers as any spreadsheet writes them."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from hierseg.core.errors import InputError, listed, suggest
from hierseg.core.people import PERSON_COLUMNS, people_of
from hierseg.core.run import warn
from hierseg.io.files.text import read_table_text
from hierseg.io.tables import times
from hierseg.io.tables.spreadsheets import NOT_KNOWN, Row, column_key, parse_table

MISSING = (*NOT_KNOWN, "none")
VISIT_COLUMNS = (
    *("visit", "visit_id", "viscode", "session", "session_id", "ses", "run", "wave", "timepoint", "time_point", "tp"),
    *("time", "years", "months", "days", "date", "scan_date", "acq_time"),
)
# The first cell of a table from aparcstats2table or asegstats2table, such as lh.aparc.thickness or Measure:volume.
_FREESURFERS_CORNER = re.compile(r'^\ufeff?"?([lr]h\.[\w.]+|Measure:\w+)')
_SYNONYMS = {
    **dict.fromkeys(("fsid", "subject_id", "participant_id", "id", "ptid", "measure:volume"), "subject"),
    **dict.fromkeys(("estimatedtotalintracranialvol", "etiv", "intracranialvol", "icv", "tiv"), "intracranial_volume"),
}
_PLAIN_NUMBERS = re.compile(r"(?:(?:[0-9]{1,12}(?:\.[0-9]{1,20})?)?\n)*+")
_NUMBER = r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?"
_GROUPED = {".": r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", ",": r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"}


def _plain(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").removeprefix("'")
    return re.sub(r"(?<=\d)[ '\u2019](?=\d{3}\b)", "", text)


@dataclass(frozen=True)
class StudyTable:
    path: Path
    rows: Sequence[Row]

    @classmethod
    def read(cls, path: Path, time: str | None = None) -> "StudyTable":
        """A subject may stand in several rows if they differ in a column of visits, or in the column `time`."""
        text = read_table_text(path, "a table with a row for each subject")
        synonyms = _SYNONYMS | {column_key(name): "subject" for name in _FREESURFERS_CORNER.findall(text[:200])}
        rows = parse_table(text, path, ("subject",), synonyms)
        if rows is None:
            raise InputError(path, 'no line names the column "subject"', "Add that header")
        study, seen = cls(path, rows), dict[tuple[str, ...], int]()
        visit = study.visit_keys(time)
        for row in rows:
            subject = row.cells["subject"]
            if not subject:
                raise InputError(path, f"line {row.line} has no subject", "Fill it in, or remove the row")
            if (earlier := seen.setdefault((subject, *(row.cells[key] for key in visit)), row.line)) != row.line:
                raise InputError(
                    path,
                    f'line {row.line} repeats the subject "{subject}" of line {earlier}',
                    'Keep one row for each, or tell the scans apart in a column "visit"',
                )
        return study

    def visit_keys(self, time: str | None = None) -> list[str]:
        return [key for key in self.titles if key in (*VISIT_COLUMNS, column_key(time or ""))]

    @property
    def titles(self) -> dict[str, str]:
        return self.rows[0].titles

    def key(self, name: str) -> str:
        known = {column_key(title): key for key, title in self.titles.items()} | {key: key for key in self.titles}
        if column_key(name) not in known:
            raise InputError(
                self.path, f'it has no column "{name}"', suggest(name, self.titles.values(), "Check its header")
            )
        return known[column_key(name)]

    def people(self, person: str | None = None) -> list[str]:
        """Whose scan each row is: by the column `person`, by a column with a usual name, or by the scan's name."""
        scans = [row.cells["subject"] for row in self.rows]
        if person is None:
            return people_of(scans, {key: self._names(key) for key in PERSON_COLUMNS if key in self.titles})
        names = self._names(self.key(person))
        if None in names:
            raise InputError(self.path, f'line {self.rows[names.index(None)].line} has no "{person}"', "Fill it in")
        return [str(name) for name in names]

    def _names(self, key: str) -> list[str | None]:
        return [None if row.cells[key].lower() in MISSING else row.cells[key] for row in self.rows]

    def joined(self, other: "StudyTable", person: str | None = None, time: str | None = None) -> "StudyTable":
        """With the other table's further columns. Its rows are matched by subject, or else by person.

        If it has several rows for a subject, they are matched by their visits too.
        """
        visit = []
        if len({row.cells["subject"] for row in other.rows}) < len(other.rows):
            visit = [key for key in other.visit_keys(time) if key in self.titles]

        def name(subject: str, row: Row) -> tuple[str, ...]:
            return subject.removeprefix("sub-"), *(row.cells[key].removeprefix("ses-") for key in visit)

        by_name = {name(row.cells["subject"], row): row for row in other.rows}
        if len(by_name) < len(other.rows):
            cause = f"it has several rows for one subject, and no column of {self.path} tells which is meant"
            raise InputError(other.path, cause, 'Give both tables a column "session"')
        added = {key: title for key, title in other.titles.items() if key not in self.titles}
        if both := [
            title for key, title in other.titles.items() if key in self.titles and key not in ("subject", *visit)
        ]:
            warn(f"These columns of {other.path} were ignored, since {self.path} has them too: {', '.join(both)}.")
        titles, rows, unmatched = self.titles | added, [], []
        person_column = None
        if column_key(person or "") in self.titles:
            person_column = person
        people = self.people(person_column)
        for row, who in zip(self.rows, people, strict=True):
            match = by_name.get(name(row.cells["subject"], row)) or by_name.get(name(who, row))
            if match is None:
                unmatched.append(row.cells["subject"])
            cells = {key: match.cells[key] if match else "" for key in added}
            rows.append(Row(row.line, row.cells | cells, titles, row.delimiter))
        if len(unmatched) == len(rows):
            raise InputError(other.path, f"none of its subjects is in {self.path}", "Give both tables the same names")
        if unmatched:
            warn(f"{other.path} has no row for {listed(unmatched)}.")
        return StudyTable(self.path, rows)

    def texts(self, key: str) -> list[str | None]:
        """Spellings of one value are made the same: in another case or spacing, or as 1 and 1.0."""
        first: dict[object, str] = {}
        spelt: dict[str, str | None] = {}
        for raw in dict.fromkeys(row.cells[key] for row in self.rows):
            cell = unicodedata.normalize("NFC", " ".join(raw.split())).removeprefix("'")
            whole = re.fullmatch(r"\+?(-?[0-9]{1,15})([.,]0*)?", cell)
            same: int | str = cell.casefold()
            if whole:
                same = int(whole[1])
            if cell.lower() in NOT_KNOWN:
                spelt[raw] = None
            else:
                spelt[raw] = first.setdefault(same, cell)
        return [spelt[row.cells[key]] for row in self.rows]

    def times(self, key: str, notes: list[str]) -> list[float | None]:
        """Numbers as they are, dates as years, and names such as ses-2 as their numbers."""
        cells, title = self._names(key), self.titles[key]
        dates = times.as_years(cells)
        if len(dates) > 1:
            cause = f'the dates under "{title}" can be read with the day or with the month first'
            raise InputError(self.path, cause, "Write them as 2024-03-01")
        if dates:
            notes.append(f'"{title}" was read as dates, and change is given for each year.')
            return dates[0]
        if self.is_numeric(key):
            values = self.numbers(key, lenient=True)
            if "date" in key and (years := times.from_spreadsheet_days(values)):
                notes.append(f'"{title}" was read as a spreadsheet\'s dates, and change is given for each year.')
                return years
            return values
        if numbers := times.as_numbers(cells):
            warn(f'The numbers in the names under "{title}" were taken for times. If gaps differ, give dates or years.')
            return numbers
        cause = f'"{title}" holds no times, but values such as "{next(filter(None, cells), "")}"'
        raise InputError(self.path, cause, "Give numbers, or dates written as 2024-03-01")

    def is_numeric(self, key: str) -> bool:
        """Whether at least half of what the column holds is numbers."""
        cells = [
            _plain(row.cells[key])
            for row in self.rows[:: 1 + len(self.rows) // 2000]
            if row.cells[key].lower() not in MISSING
        ]
        return bool(cells) and 2 * sum(
            bool(re.fullmatch(r"[-+]?[\d.,]*\d[.,]?([eE][-+]?\d+)?", cell)) for cell in cells
        ) >= len(cells)

    def numbers(self, key: str, lenient: bool = False) -> list[float | None]:
        """A value such as 1,234 is read by the decimal mark that the column's other values show, or is refused.

        If `lenient`, what is no number, such as the age "89+", counts as missing, with a warning.
        """
        raw = [row.cells[key] for row in self.rows]
        if self.rows[0].delimiter in ",\t" and _PLAIN_NUMBERS.fullmatch("\n".join(raw) + "\n"):
            return [float(cell) if cell else None for cell in raw]
        cells = [None if cell.lower() in MISSING else _plain(cell) for cell in raw]
        odd = [n for n, cell in enumerate(cells) if cell and _read(cell, ".") is None and _read(cell, ",") is None]
        if lenient and odd:
            named = [f'"{raw[n]}" ({self.rows[n].cells["subject"]})' for n in odd]
            warn(f'Under "{self.titles[key]}", these are no numbers, and count as missing: {listed(named)}.')
            for number in odd:
                cells[number] = None
        readings = [None if cell is None else {mark: _read(cell, mark) for mark in ".,"} for cell in cells]
        marks = [mark for mark in ".," if all(reading is None or reading[mark] is not None for reading in readings)]
        if marks == [".", ","] and self.rows[0].delimiter in ",\t" and not any("," in cell for cell in cells if cell):
            marks = ["."]
        for row, reading in zip(self.rows, readings, strict=True):
            where = f'line {row.line} has "{row.cells[key]}" under "{self.titles[key]}"'
            if reading and reading["."] is None and reading[","] is None:
                raise InputError(self.path, where + ", which is no number", "Correct it, or leave it empty")
            if reading and len(marks) == 2 and reading["."] != reading[","]:
                raise InputError(
                    self.path,
                    where + ", where the mark may be for decimals or for thousands",
                    "Save numbers without thousands marks, with a decimal point",
                )
        if not marks:
            raise InputError(
                self.path, f'"{self.titles[key]}" mixes decimal points and decimal commas', "Use one of them"
            )
        return [reading and reading[marks[0]] for reading in readings]  # type: ignore[misc]


def _read(cell: str, mark: str) -> float | None:
    if mark == ".":
        other = ","
    else:
        other = "."
    if not (re.fullmatch(_GROUPED[mark], cell) or (other not in cell and re.fullmatch(_NUMBER, cell))):
        return None
    value = float(cell.replace(other, "").replace(",", "."))
    if not (math.isfinite(value)):
        return None
    return value
