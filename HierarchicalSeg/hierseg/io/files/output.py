"""Writing whole or not at all, and never over a file that we did not write."""

import json
import os
import secrets
import shutil
import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hierseg.core.errors import InputError
from hierseg.io.files import locking
from hierseg.io.files.paths import reachable

RECORD = "run.json"
"""Lists, under "files", what a run wrote: the only files that a later run may replace."""

_STAGING, _READY = ".hierseg-writing-", ".hierseg-ready"


def _new_folder(parent: Path, prefix: str) -> Path:
    """Not by `tempfile`: on Windows, files that were made in one of its folders stay closed to the user's colleagues."""
    folder = parent / (prefix + secrets.token_hex(4))
    folder.mkdir()
    return folder


def check_writable(target: Path) -> None:
    """That `target` is a folder, or can become one, that takes new files."""
    target = reachable(target)
    existing = next(folder for folder in (target.absolute(), *target.absolute().parents) if os.path.lexists(folder))
    if not existing.is_dir():
        raise InputError(existing, "it is a file, not a folder", "Choose another place for the output")
    try:
        _new_folder(existing, ".hierseg-trial-").rmdir()
    except OSError as error:
        raise InputError(
            target, f"it cannot be written to ({error.strerror})", "Choose another place for the output"
        ) from error


def check_folder(folder: Path, names: Iterable[str], inputs: Iterable[str] = ()) -> None:
    """That writing these files into the folder would harm nothing."""
    folder = reachable(folder)
    check_writable(folder)
    ours = _recorded(folder) | _recorded(folder / _READY)
    read = [source for source in inputs if os.path.isfile(source)]
    for name in sorted({*names, *ours}):
        path = folder / name
        if os.path.isfile(path) and any(path.samefile(source) for source in read):
            raise InputError(path, "it is an input, and the result would replace it", "Choose another output folder")
        if os.path.lexists(path) and (name not in ours or path.is_dir()):
            raise InputError(
                path, "it exists, and is not part of an earlier result", "Move it, or choose another output folder"
            )
        locking.check_free(path)


def _recorded(folder: Path) -> set[str]:
    try:
        record = json.loads((folder / RECORD).read_bytes())
        names = {name for name in record["files"] if name == Path(name).name and not name.startswith(".") and name}
        if record["format"] == "hierseg run":
            return names
        return set()
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return set()


@contextmanager
def result_folder(folder: Path, inputs: Iterable[str] = ()) -> Iterator[Path]:
    """A folder to write a result into, whose files replace the result in `folder` once the block has ended well.

    The files are staged, marked ready by one rename, and then moved in. If the machine dies during those moves, the
    next run into the folder finishes them.
    """
    folder = reachable(folder)
    check_writable(folder)
    made = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with locking.locked(folder), _staged(folder, inputs) as staging:
            yield staging
    except BaseException:
        if made:
            with suppress(OSError):
                folder.rmdir()
        raise


@contextmanager
def _staged(folder: Path, inputs: Iterable[str]) -> Iterator[Path]:
    _move_in(folder)
    for stale in folder.glob(_STAGING + "*"):
        shutil.rmtree(stale, ignore_errors=True)
    staging = _new_folder(folder, _STAGING)
    try:
        yield staging
        check_folder(folder, os.listdir(staging), inputs)
        for file in staging.iterdir():
            _flush(file)
        with _uninterrupted():
            locking.move(staging, folder / _READY)
            _move_in(folder)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _move_in(folder: Path) -> None:
    ready = folder / _READY
    if not ready.is_dir():
        return
    if (ready / RECORD).exists():
        for name in [*(_recorded(folder) - _recorded(ready)), RECORD]:  # no record stands beside a mix of two results
            locking.remove(folder / name)
    for name in sorted(os.listdir(ready), key=lambda name: name == RECORD):
        locking.move(ready / name, folder / name)
    ready.rmdir()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write one file at, which takes the place of `path` once the block has ended well."""
    path = reachable(path)
    check_writable(path.parent)
    path.parent.mkdir(parents=True, exist_ok=True)
    staging = _new_folder(path.parent, ".hierseg-file-")
    try:
        yield staging / path.name
        _flush(staging / path.name)
        locking.move(staging / path.name, path)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _flush(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and a request to end until the block is over."""
    held: list[int] = []
    numbers = []
    if threading.current_thread() is threading.main_thread():
        numbers = [signal.SIGINT, signal.SIGTERM]
    before = {
        n: signal.signal(n, lambda number, _: held.append(number)) for n in numbers if signal.getsignal(n) is not None
    }
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    if held:
        signal.raise_signal(held[0])
