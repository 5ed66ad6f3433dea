"""Checks that every reader shares."""

import os
import re
from pathlib import Path

from hierseg.core import limits
from hierseg.core.errors import InputError

STACK_CHOICE = re.compile(r"#(\d{1,6}|series-[\w-]+)")
"""The last part of a path that names one stack of a DICOM folder."""


def check_size(source: object, voxels: int) -> None:
    if voxels > limits.VOXELS:
        raise InputError(source, f"it has {voxels:,} voxels, and the limit is {limits.VOXELS:,}", "Crop or resample it")


def check_file(path: Path, wanted: str) -> None:
    """`wanted` says what should be there, as in "a label table"."""
    if not os.path.exists(path):
        raise InputError(path, "there is no such file", f"Check the path, and give {wanted}")
    if not path.is_file():
        raise InputError(path, "it is not a file", f"Give {wanted}")
    if not os.access(path, os.R_OK):
        raise InputError(path, "it may not be read", "Change its permissions")
    if path.stat().st_size == 0:
        raise InputError(path, "the file is empty", f"Give {wanted}")


def on_disk(path: Path) -> Path:
    """The file or folder that a path names, without any choice of a stack in it."""
    if STACK_CHOICE.fullmatch(path.name):
        return path.parent
    return path
