"""Three landmarks, from numbers or from a Slicer markups file (.mrk.json or .fcsv)."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hierseg.core.errors import InputError
from hierseg.core.volume import RAS_TO_LPS
from hierseg.io.files.text import read_json, read_text


def read_landmarks(source: Path | Sequence[Sequence[float]]) -> np.ndarray:
    """(3, 3) in RAS millimetres."""
    is_table = isinstance(source, Path) and source.suffix.lower() == ".fcsv"
    content = None
    if isinstance(source, Path):
        if is_table:
            read = read_text
        else:
            read = read_json
        content = read(source, "a markups file")
    try:
        if is_table:
            points = _fiducials(str(content))
        elif isinstance(source, Path):
            markup: Any = content["markups"][0]  # type: ignore[index]
            points = np.array([point["position"] for point in markup["controlPoints"]], float)
            if markup.get("coordinateSystem") != "RAS":
                points = points @ RAS_TO_LPS[:3, :3]
        else:
            points = np.array(source, float)
        if points.shape == (3, 3) and np.isfinite(points).all():
            return points
    except (KeyError, IndexError, TypeError, ValueError, AttributeError):
        pass
    name: Path | str = "landmarks"
    if isinstance(source, Path):
        name = source
    raise InputError(
        name, "it does not hold exactly three points", "Give AC, PC and a midline point above them, in that order"
    )


def _fiducials(text: str) -> np.ndarray:
    """Slicer's older format, which is RAS unless it says otherwise."""
    rows = csv.reader(line for line in text.splitlines() if line.strip() and not line.startswith("#"))
    points = np.array([row[1:4] for row in rows], float)
    is_lps = re.search(r"^#\s*CoordinateSystem\s*=\s*(LPS|1)\b", text, re.MULTILINE)
    if is_lps:
        return points @ RAS_TO_LPS[:3, :3]
    return points
