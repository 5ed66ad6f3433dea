"""Reading one person's visits, and checking the folder for their results."""

import hashlib
import math
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from hierseg.core.errors import InputError
from hierseg.core.volume import Volume
from hierseg.io.files.output import RECORD, check_folder
from hierseg.io.results.result_files import USUAL_FILES
from hierseg.pipeline.scans import Sources, read_scans


def check_visits_folder(root: Path, count: int, inputs: Sequence[str], tables: Iterable[str] = ("change.csv",)) -> None:
    check_folder(root, (*tables, "report.html", RECORD), inputs)
    for number in range(1, count + 1):
        check_folder(root / str(number), USUAL_FILES, inputs)
    if (root / str(count + 1) / RECORD).exists():
        raise InputError(
            root, f"it holds an earlier result of more than {count} visits", "Choose another output folder"
        )


def read_visits(scans: Sequence[Sources], years: Sequence[float] | None, contrasts: str | None) -> list[list[Volume]]:
    if not isinstance(scans, list | tuple) or len(scans) < 2:
        raise InputError("scans", "change needs two visits or more", 'Give a scan for each visit, or use "label"')
    if years is not None and (len(years) != len(scans) or len(set(years)) < 2 or not all(map(math.isfinite, years))):
        if len(years) != len(scans):
            cause = f"{len(years)} were given for {len(scans)} visits"
        else:
            cause = "they span no time"
        raise InputError("years", cause, "Give each visit's time in years, as in 0 1.5")
    volumes = [read_scans(scan, contrasts) for scan in scans]
    for channels in volumes:
        if len(channels) != len(volumes[0]):
            cause = f"its visit has {len(channels)} scans, and the first has {len(volumes[0])}"
            raise InputError(channels[0].source, cause, "Give the same contrasts for each visit")
    return volumes


def order_by_content(volumes: Sequence[Sequence[Volume]]) -> list[int]:
    """An order that does not depend on the order given, so that not even rounding does."""
    keys = [hashlib.sha256(np.ascontiguousarray(channels[0].data, np.float32).data).digest() for channels in volumes]
    for number, key in enumerate(keys):
        if (earlier := keys.index(key)) < number:
            cause = f"it is the same scan as {volumes[earlier][0].source}"
            raise InputError(volumes[number][0].source, cause, "Give each visit once")
    return sorted(range(len(keys)), key=keys.__getitem__)
