"""The child process that does the jobs, one after another. It runs without Slicer.

Each line on its standard input names a job's folder. It stays between jobs, so that only the first pays for starting Python.
"""

import json
import os
import queue
import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from HierarchicalSegLib.errors import wrong_kernels

IDLE_SECONDS = 20 * 60  # After this long without a job it ends, which frees its memory.


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(encoding="utf-8", errors="backslashreplace")  # type: ignore[union-attr]
    folders: queue.SimpleQueue[Path] = queue.SimpleQueue()
    threading.Thread(target=_follow_parent, args=(_detached_input(), folders), daemon=True).start()
    while True:
        try:
            folder = folders.get(timeout=IDLE_SECONDS)
        except queue.Empty:
            os._exit(0)
        with _printing_to(folder / "log.txt"):
            reply = json.dumps(_answer(folder))
        (folder / "reply.partial").write_text(reply)
        (folder / "reply.partial").replace(folder / "reply.json")
        if actions := sys.modules.get("HierarchicalSegLib.worker.actions"):  # unless it could not be imported
            actions.prepare()


def _answer(folder: Path) -> dict[str, Any]:
    from hierseg import InputError

    try:
        from HierarchicalSegLib.worker.actions import ACTIONS

        request = json.loads((folder / "request.json").read_text())
        return ACTIONS[request.pop("action")](folder, **request)
    except InputError as error:
        return {"error": str(error)}
    except OSError as error:
        return {"error": f"{error}. Check that there is room on the disk."}
    except MemoryError:
        return {"error": "There is not enough memory. Close other programs, or crop the volume."}
    except ImportError as error:
        return {"error": wrong_kernels(error)}


@contextmanager
def _printing_to(log: Path) -> Iterator[None]:
    """Windows cannot remove a folder with an open file, so the log is let go afterwards. A fault leaves it open for the traceback."""
    _redirect(log)
    yield
    _redirect(Path(os.devnull))


def _redirect(path: Path) -> None:
    with path.open("ab") as file:
        for stream in (sys.stdout, sys.stderr):
            stream.flush()
            os.dup2(file.fileno(), stream.fileno())


def _detached_input() -> int:
    """A copy of standard input that never blocks, with the null device in its place.

    On Windows, SciPy's Fortran libraries cannot load while a read of standard input is pending.
    """
    copy, nothing = os.dup(0), os.open(os.devnull, os.O_RDONLY)
    os.dup2(nothing, 0)
    os.close(nothing)
    if sys.platform == "win32":
        import ctypes
        import msvcrt

        ctypes.windll.kernel32.SetStdHandle(-10, ctypes.c_void_p(msvcrt.get_osfhandle(0)))
    os.set_blocking(copy, False)
    return copy


def _follow_parent(pipe: int, folders: queue.SimpleQueue[Path]) -> None:
    """The pipe closes when Slicer cancels a job, or dies. The latest job's folder is then cleared away."""
    pending, folder = b"", None
    while True:
        try:
            if not (more := os.read(pipe, 4096)):
                break
        except BlockingIOError:
            time.sleep(0.02)
            continue
        except OSError:
            break
        *lines, pending = (pending + more).split(b"\n")
        for line in lines:
            folders.put(folder := Path(json.loads(line)))
    deadline = time.monotonic() + 2  # Windows keeps the files that the job still has open.
    while folder and folder.exists() and time.monotonic() < deadline:
        _redirect(Path(os.devnull))
        shutil.rmtree(folder, ignore_errors=True)
        time.sleep(0.02)
    os._exit(1)
