"""Paths that Windows would not take as they are."""

import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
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


def _suits_itk(path: Path) -> bool:
    """On Windows, ITK opens files by the system's code page, and only at short paths."""
    whole = os.path.abspath(path)
    return sys.platform != "win32" or (whole.isascii() and len(whole) < _LONG)


@contextmanager
def folder_for_itk() -> Iterator[Path]:
    """A temporary one that ITK can reach. The usual place will not do if the user's name has an accent."""
    places = [Path(tempfile.gettempdir()), Path(os.environ.get("PUBLIC", "."))]
    with tempfile.TemporaryDirectory(dir=next(filter(_suits_itk, places), None)) as folder:
        yield Path(folder)


@contextmanager
def read_by_itk(path: Path) -> Iterator[Path]:
    """The file itself, or else a copy that ITK can reach. The data of a detached header is copied beside it."""
    if _suits_itk(path):
        yield path
        return
    with folder_for_itk() as folder:
        if path.suffix.lower() in (".nhdr", ".mhd", ".hdr", ".img"):
            for beside in path.parent.iterdir():
                if beside.name.startswith(path.stem + ".") and beside.is_file():
                    shutil.copyfile(beside, folder / beside.name)
        if path.name.isascii():
            name = path.name
        else:
            name = "scan" + "".join(x for x in path.suffixes if x.isascii())
        yield Path(shutil.copyfile(path, folder / name))


@contextmanager
def written_by_itk(path: Path) -> Iterator[Path]:
    """The path itself, or else one that ITK can reach, whose file is then moved there."""
    if _suits_itk(path):
        yield path
        return
    with folder_for_itk() as folder:
        yield (reached := folder / "volume.nii.gz")
        shutil.copyfile(reached, path)


PathLike = str | os.PathLike[str]
