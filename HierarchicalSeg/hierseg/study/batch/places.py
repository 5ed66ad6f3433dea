"""Where a batch puts each scan's files."""

import hashlib
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

from hierseg.core.measures import STUDY_TABLES
from hierseg.core.run import warn
from hierseg.io import bids
from hierseg.io.files.output import RECORD
from hierseg.io.tables.manifest import Entry

BATCH_FILES = ("volumes.csv", "z_scores.csv", "qc.html", "failures.csv", RECORD)
_TAKEN = (*BATCH_FILES, *STUDY_TABLES, "dataset_description.json")
_DEVICES = r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?"


def places_of(entries: Sequence[Entry], root: Path, is_bids: bool, taken: Mapping[str, str]) -> list[Path]:
    """A subject's name is its folder's where that is safe on every system, and is otherwise made so.

    `taken` gives the subject of each folder that an earlier batch filled, by the folder's name in lower case.
    """
    if is_bids:
        return [bids.derivative_folder(root, entry) / f"{entry.subject}_hierseg" for entry in entries]
    names: dict[str, str] = {}
    for entry in entries:
        name = _safe(entry.subject)
        if name.casefold() in (*names, *_TAKEN) or taken.get(name.casefold(), entry.subject) != entry.subject:
            name = _with_checksum(name, entry.subject)
        if name != entry.subject:
            warn(f'The subject "{entry.subject}" cannot name a folder. Its results are in {name}.')
        names[name.casefold()] = name
    return [root / name for name in names.values()]


def change_places(people: Sequence[str], root: Path, is_bids: bool) -> list[Path]:
    """The folder for each person's tables of change."""
    if is_bids:
        return [root / person / f"{person}_visits_hierseg" for person in people]
    names = [_safe(f"{person}-visits") for person in people]
    alike = Counter(name.casefold() for name in names)
    return [
        root / (name if alike[name.casefold()] == 1 else _with_checksum(name, person))
        for name, person in zip(names, people, strict=True)
    ]


def _safe(wanted: str) -> str:
    name = re.sub(r'[\x00-\x1f<>:"/\\|?*]|^[.]|[. ]$', "_", wanted)[:60]
    if name == wanted and not re.fullmatch(_DEVICES, name.lower()):
        return name
    return _with_checksum(name, wanted)


def _with_checksum(name: str, wanted: str) -> str:
    return f"{name.replace('.', '_')}-{hashlib.sha256(wanted.encode(errors='replace')).hexdigest()[:8]}"
