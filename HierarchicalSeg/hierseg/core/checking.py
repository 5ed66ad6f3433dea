"""Checking the values that a caller gives."""

import numbers
from collections.abc import Sequence

from hierseg.core.errors import InputError, suggest


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    if value not in choices:
        raise InputError(
            name, f'"{value}" is not known', suggest(str(value), choices, f"Use one of {', '.join(choices)}")
        )


def check_range(name: str, value: float, low: float, high: float) -> None:
    if not (isinstance(value, numbers.Real) and low <= float(value) <= high):
        raise InputError(name, f"{value} is out of range", f"Give a number from {low} to {high}")
