"""Tables in any spreadsheet's dialect in, and plain CSV out."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TextIO

from hierseg.core.errors import InputError

_DELIMITERS = ",\t;|"
NOT_KNOWN = ("", "na", "n/a", "n.a.", "nan", "#n/a", "null", "-", "--", ".", "?", "missing")
"""What people write in a cell for a value that they do not have, in lower case."""


@dataclass(frozen=True)
class Row:
    line: int
    cells: dict[str, str]  # by the column's name in lower case, with _ between its words
    titles: dict[str, str] = field(default_factory=dict)  # each column's name as it was written
    delimiter: str = ","

    def others(self, *keys: str) -> dict[str, str]:
        """The cells of all other columns, under their own titles."""
        return {self.titles[key]: cell for key, cell in self.cells.items() if key not in keys}


def column_key(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", _trimmed(name).lower())


def _trimmed(cell: str) -> str:
    return cell.strip().strip("\ufeff\u200b").strip()


def parse_table(
    text: str, source: Path, required: Sequence[str], synonyms: Mapping[str, str] | None = None
) -> list[Row] | None:
    """The rows below the first line that names the `required` columns, or None if no line does."""
    lines = text.split("\n")
    for at, line in enumerate(lines[:50]):
        for delimiter in _DELIMITERS:
            try:
                titles = [
                    _trimmed(cell) for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
                ]
            except csv.Error:
                continue
            names = [column_key(title) for title in titles]
            for synonym, name in (synonyms or {}).items():  # the first that is there stands in
                if synonym in names and name not in names:
                    names[names.index(synonym)] = name
            if set(required) <= set(names):
                return _rows(names, titles, "\n".join(lines[at + 1 :]), delimiter, at + 1, source)
    return None


def _rows(names: list[str], titles: list[str], body: str, delimiter: str, header_line: int, source: Path) -> list[Row]:
    repeated = [name for name in names if name and names.count(name) > 1]
    if repeated:
        raise InputError(source, f'the column "{repeated[0]}" stands twice', "Keep one")
    by_key = {name: title for name, title in zip(names, titles, strict=True) if name}
    reader, rows = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True), []
    try:
        for raw in reader:
            cells, line = [_trimmed(cell) for cell in raw], header_line + reader.line_num
            if any(cells[len(names) :]):
                cause = f"line {line} has more cells than the header"
                raise InputError(source, cause, f'Put quotes around a value that holds "{delimiter}"')
            if any(cells) and not (cells[0].startswith("#") and not any(cells[1:])):
                cells += [""] * (len(names) - len(cells))
                rows.append(
                    Row(line, {name: cell for name, cell in zip(names, cells, strict=False) if name}, by_key, delimiter)
                )
    except csv.Error as error:
        raise InputError(
            source, f"line {header_line + reader.line_num} cannot be read ({error})", "Check its quotes"
        ) from error
    if not rows:
        raise InputError(source, "the table has no rows", "Add them below the header")
    return rows


def as_text(cell: object) -> object:
    """A cell that no spreadsheet runs as a formula. Numbers stay numbers."""
    if isinstance(cell, str) and unicodedata.normalize("NFKC", cell).lstrip()[:1] in ("=", "+", "-", "@"):
        if re.fullmatch(r"-?[0-9]*[.,]?[0-9]*", cell):
            return cell
        return "'" + cell
    return cell


def print_table(rows: Iterable[Mapping[str, object]], stream: TextIO, delimiter: str = ",") -> None:
    """As CSV, with the columns of the first row. None is an empty cell."""
    writer = csv.writer(stream, delimiter=delimiter, lineterminator="\n")
    for number, row in enumerate(rows):
        if number == 0:
            writer.writerow(map(as_text, row))
        writer.writerow(map(as_text, row.values()))


def write_table(rows: Iterable[Mapping[str, object]], path: Path) -> None:
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as stream:
        print_table(rows, stream)
