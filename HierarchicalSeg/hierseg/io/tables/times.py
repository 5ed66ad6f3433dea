"""A column of times that are not plain numbers: dates, or visits with names such as ses-2."""

import re
from collections.abc import Sequence
from datetime import datetime

_ORDERS = ("%Y-%m-%d", "%Y%m%d", "%d-%m-%Y", "%m-%d-%Y", "%d-%b-%Y", "%d-%B-%Y", "%b-%d-%Y", "%B-%d-%Y", "%Y-%m")
_DAYS_A_YEAR = 365.25


def as_years(cells: Sequence[str | None]) -> list[list[float | None]]:
    """Each different way in which all the cells can be read as dates, in years since the earliest."""
    readings: list[list[float | None]] = []
    for order in _ORDERS:
        try:
            days = {cell: _day(cell, order) for cell in cells if cell}
        except ValueError:
            continue
        first = min(days.values(), default=0)
        years = [(days[cell] - first) / _DAYS_A_YEAR if cell else None for cell in cells]
        if days and years not in readings:
            readings.append(years)
    return readings


def _day(cell: str, order: str) -> int:
    text = re.sub(r"[ ,./]+", "-", re.sub(r"[T ]\d\d?:\d\d.*", "", cell))
    date = datetime.strptime(text, order)
    if (order == "%Y%m%d" and len(text) != 8) or (order == "%Y-%m" and "-" not in cell) or not 1800 < date.year < 2200:
        raise ValueError(cell)
    return date.toordinal()


def from_spreadsheet_days(values: Sequence[float | None]) -> list[float | None] | None:
    """In years, if all could be dates from 1955 to 2090 as a spreadsheet counts them: in days since 1900."""
    if not all(value is None or 20_000 < value < 70_000 for value in values):
        return None
    return [value and 1900 + value / _DAYS_A_YEAR for value in values]


def as_numbers(cells: Sequence[str | None]) -> list[float | None] | None:
    """The numbers of names that all begin alike, or None."""
    found = {cell: re.fullmatch(r"([^\W\d_][^\d]*)(\d+(?:\.\d+)?)", cell) for cell in cells if cell}
    parts = {cell: match.groups() for cell, match in found.items() if match}
    if len(parts) < len(found) or len({start.casefold() for start, _ in parts.values()}) != 1:
        return None
    return [float(parts[cell][1]) if cell else None for cell in cells]
