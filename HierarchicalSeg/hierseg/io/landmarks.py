"""Three landmarks, from numbers or from a Slicer markups file (.mrk.json)."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hierseg.core.errors import InputError
from hierseg.core.volume import RAS_TO_LPS
from hierseg.io.text import read_json


def read_landmarks(source: Path | Sequence[Sequence[float]]) -> np.ndarray:
    """(3, 3) in RAS millimetres."""
    content = read_json(source, "a markups file") if isinstance(source, Path) else None
    try:
        if isinstance(source, Path):
            markup = content["markups"][0]  # type: ignore[index]
            points = np.array([point["position"] for point in markup["controlPoints"]], float)
            points = points if markup.get("coordinateSystem") == "RAS" else points @ RAS_TO_LPS[:3, :3]
        else:
            points = np.array(source, float)
        if points.shape == (3, 3) and np.isfinite(points).all():
            return points
    except (KeyError, IndexError, TypeError, ValueError, AttributeError):
        pass
    name = source if isinstance(source, Path) else "landmarks"
    raise InputError(
        name, "it does not hold exactly three points", "Give AC, PC and a midline point above them, in that order"
    )
