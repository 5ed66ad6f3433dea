"""Sharing files with other programs: one writer to a folder, and files that Windows will not let go while they are open."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from hierseg.core.errors import InputError

_PATIENCE_SECONDS = 2.0  # Virus scanners and indexers hold a new file for a moment.
_POLL_SECONDS = 0.05


def _patiently(path: Path, action: Callable[[], None]) -> None:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        try:
            return action()
        except PermissionError as error:
            if sys.platform != "win32":
                raise
            if time.monotonic() > deadline:
                cause = "it is open in another program, or read-only"
                raise InputError(path, cause, "Close it there, or choose another place for the output") from error
            time.sleep(_POLL_SECONDS)


def move(source: Path, target: Path) -> None:
    _patiently(target, partial(os.replace, source, target))


def remove(path: Path) -> None:
    _patiently(path, partial(path.unlink, missing_ok=True))


if sys.platform == "win32":
    import ctypes
    from ctypes import wintypes

    _LOCK = ".hierseg-lock"
    _DELETE, _WRITE = 0x10000, 0x40000000  # rights to a file
    _ALONE, _SHARED = 0, 7  # what others may do with it meanwhile
    _EXISTING, _ALWAYS = 3, 4  # whether it is made if need be
    _GONE_WHEN_CLOSED = 0x04000000
    _DENIED = 5  # an error

    _kernel = ctypes.WinDLL("kernel32", use_last_error=True)
    _kernel.CreateFileW.restype = wintypes.HANDLE

    def _handle(path: Path, rights: int, sharing: int, making: int, flags: int = 0) -> wintypes.HANDLE:
        handle = _kernel.CreateFileW(str(path), rights, sharing, None, making, flags, None)
        if handle == wintypes.HANDLE(-1).value:
            raise ctypes.WinError(ctypes.get_last_error())
        return wintypes.HANDLE(handle)

    def check_free(path: Path) -> None:
        """That a file, if there is one, can be replaced."""
        with suppress(FileNotFoundError):
            _patiently(path, lambda: _kernel.CloseHandle(_handle(path, _DELETE | _WRITE, _SHARED, _EXISTING)))

    @contextmanager
    def locked(folder: Path) -> Iterator[None]:
        """One writer at a time. The lock is a file that only one can open, and that goes even if its process is killed."""
        denied_until = None
        while True:
            try:
                handle = _handle(folder / _LOCK, _DELETE | _WRITE, _ALONE, _ALWAYS, _GONE_WHEN_CLOSED)
                break
            except PermissionError as error:
                if error.winerror == _DENIED:  # It is so for a moment while the last writer's file goes.
                    denied_until = denied_until or time.monotonic() + _PATIENCE_SECONDS
                    if time.monotonic() > denied_until:
                        raise
                time.sleep(_POLL_SECONDS)
        try:
            yield
        finally:
            _kernel.CloseHandle(handle)

else:
    import fcntl

    def check_free(path: Path) -> None:
        """Here an open file can always be replaced."""

    @contextmanager
    def locked(folder: Path) -> Iterator[None]:
        """One writer at a time."""
        handle = os.open(folder, os.O_RDONLY)
        try:
            with suppress(OSError):  # some network file systems have no locks
                fcntl.flock(handle, fcntl.LOCK_EX)
            yield
        finally:
            os.close(handle)
