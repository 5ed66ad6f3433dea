"""Paths that Windows would not take as they are."""

import os
import sys
from pathlib import Path

_EXTENDED = "\\\\?\\"
_LONG = 160  # Windows stops at 260 characters, and a result's own folders and names come on top of its place.


def reachable(path: Path) -> Path:
    """On Windows, a long path in the form that has no limit of length. Any other as it is."""
    whole = os.path.abspath(path)
    if sys.platform != "win32" or len(whole) < _LONG or whole.startswith(_EXTENDED):
        return path
    if whole.startswith("\\\\"):  # a network share
        return Path(_EXTENDED + "UNC" + whole[1:])
    return Path(_EXTENDED + whole)
