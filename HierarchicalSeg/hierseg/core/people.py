"""Telling whose scan a name stands for."""

import re
from collections.abc import Mapping, Sequence

PERSON_COLUMNS = (
    *("participant_id", "rescan_of", "fsid_base", "subject_id", "ptid"),
    *(noun + ending for noun in ("person", "patient", "participant") for ending in ("", "_id")),
)
"""The columns of a table that may say whose scan a row is, by their keys."""


def person_of(scan: str) -> str:
    """A BIDS name without its session, run and other parts, or the base in a name of FreeSurfer's longitudinal stream.

    Any other name is the person's own.
    """
    match = re.fullmatch(r".+\.long\.(.+)|(sub-[^_]+)_.*|(.+?)_(?:ses|run|echo|acq)-.*", scan)
    if match:
        return match[1] or match[2] or match[3]
    return scan


def people_of(scans: Sequence[str], columns: Mapping[str, Sequence[str | None]]) -> list[str]:
    """Whose each scan is: by the first of the PERSON_COLUMNS that has a value for it, or else by its name.

    A column such as "patient" may hold yes and no. So one with under three values is passed over, unless it is an id.
    """
    used = [
        columns[key]
        for key in PERSON_COLUMNS
        if key in columns and (key.endswith(("id", "_of", "_base")) or len(set(columns[key]) - {None}) > 2)
    ]
    return [person_of(next(filter(None, (own[n] for own in used)), scan)) for n, scan in enumerate(scans)]


def look_like_visits(people: Sequence[str]) -> tuple[str, str] | None:
    """Two names that differ only in an ending such as _v2 or _tp1, if there are any."""
    seen: dict[str, str] = {}
    for name in people:
        match = re.fullmatch(
            r"(.+)[_.-](?:(?:v|t|tp|m|mr|fu|ses|scan|visit|wave|time)[_-]?\d+|bl|baseline|pre|post)", name, re.I
        )
        if match and seen.setdefault(match[1], name) != name:
            return seen[match[1]], name
    return None
