"""Where a batch puts each scan's files."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from hierseg.core.measures import STUDY_TABLES
from hierseg.core.run import warn
from hierseg.io import bids
from hierseg.io.manifest import Entry
from hierseg.io.output import RECORD

BATCH_FILES = ("volumes.csv", "z_scores.csv", "qc.html", "failures.csv", RECORD)
_DEVICES = r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?"


def places_of(entries: Sequence[Entry], root: Path, is_bids: bool, taken: Mapping[str, str]) -> list[Path]:
    """A subject's name is its folder's where that is safe on every system, and is otherwise made so.

    `taken` gives the subject of each folder that an earlier batch filled, by the folder's name in lower case.
    """
    if is_bids:
        return [bids.derivative_folder(root, entry) / f"{entry.subject}_hierseg" for entry in entries]
    names: dict[str, str] = {}
    for entry in entries:
        name = re.sub(r'[\x00-\x1f<>:"/\\|?*]|^[.]|[. ]$', "_", entry.subject)[:60]
        if (
            name != entry.subject
            or name.casefold() in (*names, *BATCH_FILES, *STUDY_TABLES, "dataset_description.json")
            or taken.get(name.casefold(), entry.subject) != entry.subject
            or re.fullmatch(_DEVICES, name.lower())
        ):
            name = f"{name.replace('.', '_')}-{hashlib.sha256(entry.subject.encode(errors='replace')).hexdigest()[:8]}"
            warn(f'The subject "{entry.subject}" cannot name a folder. Its results are in {name}.')
        names[name.casefold()] = name
    return [root / name for name in names.values()]
