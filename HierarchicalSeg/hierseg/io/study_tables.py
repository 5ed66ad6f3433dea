"""A study's table of volumes, with numbers as any spreadsheet writes them."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from hierseg.core.errors import InputError, suggest
from hierseg.io.tables import Row, column_key, parse_table
from hierseg.io.text import read_text

MISSING = ("", "na", "n/a", "nan", "null", "none", "-", "#n/a", ".")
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
    def read(cls, path: Path) -> "StudyTable":
        rows = parse_table(read_text(path, "a table of volumes"), path, ("subject",))
        if rows is None:
            raise InputError(path, 'no line names the column "subject"', "Add that header")
        seen: dict[str, int] = {}
        for row in rows:
            subject = row.cells["subject"]
            if not subject:
                raise InputError(path, f"line {row.line} has no subject", "Fill it in, or remove the row")
            if subject in seen:
                raise InputError(
                    path,
                    f'line {row.line} repeats the subject "{subject}" of line {seen[subject]}',
                    "Keep one row for each",
                )
            seen[subject] = row.line
        return cls(path, rows)

    @property
    def titles(self) -> dict[str, str]:
        return self.rows[0].titles

    def key(self, name: str) -> str:
        if column_key(name) not in self.titles:
            raise InputError(
                self.path, f'it has no column "{name}"', suggest(name, self.titles.values(), "Check its header")
            )
        return column_key(name)

    def texts(self, key: str) -> list[str | None]:
        """Spellings that differ only in case are one value."""
        first: dict[str, str] = {}
        cells = [unicodedata.normalize("NFC", " ".join(row.cells[key].split())) for row in self.rows]
        return [
            None if cell.lower() in ("", "na", "n/a", "nan", "#n/a") else first.setdefault(cell.casefold(), cell)
            for cell in cells
        ]

    def is_numeric(self, key: str) -> bool:
        """Whether at least half of what the column holds is numbers."""
        cells = [_plain(row.cells[key]) for row in self.rows if row.cells[key].lower() not in MISSING]
        return bool(cells) and 2 * sum(
            bool(re.fullmatch(r"[-+]?[\d.,]*\d[.,]?([eE][-+]?\d+)?", cell)) for cell in cells
        ) >= len(cells)

    def numbers(self, key: str) -> list[float | None]:
        """A value such as 1,234 is read by the decimal mark that the column's other values show, or is refused."""
        cells = [None if row.cells[key].lower() in MISSING else _plain(row.cells[key]) for row in self.rows]
        readings = [None if cell is None else {mark: _read(cell, mark) for mark in ".,"} for cell in cells]
        marks = [mark for mark in ".," if all(own is None or own[mark] is not None for own in readings)]
        if marks == [".", ","] and self.rows[0].delimiter in ",\t" and not any("," in cell for cell in cells if cell):
            marks = ["."]
        for row, own in zip(self.rows, readings, strict=True):
            where = f'line {row.line} has "{row.cells[key]}" under "{self.titles[key]}"'
            if own and own["."] is None and own[","] is None:
                raise InputError(self.path, where + ", which is no number", "Correct it, or leave it empty")
            if own and len(marks) == 2 and own["."] != own[","]:
                raise InputError(
                    self.path,
                    where + ", where the mark may be for decimals or for thousands",
                    "Save numbers without thousands marks, with a decimal point",
                )
        if not marks:
            raise InputError(
                self.path, f'"{self.titles[key]}" mixes decimal points and decimal commas', "Use one of them"
            )
        return [own and own[marks[0]] for own in readings]  # type: ignore[misc]


def _read(cell: str, mark: str) -> float | None:
    other = "," if mark == "." else "."
    if not (re.fullmatch(_GROUPED[mark], cell) or (other not in cell and re.fullmatch(_NUMBER, cell))):
        return None
    value = float(cell.replace(other, "").replace(",", "."))
    return value if math.isfinite(value) else None
