"""Starting and ending the worker. One that has finished its job is kept for the next."""

import importlib.util
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
import weakref
from contextlib import suppress
from pathlib import Path
from typing import IO

from HierarchicalSegLib.worker.main import IDLE_SECONDS

_START = "import sys; sys.path[:0] = sys.argv[1:]; from HierarchicalSegLib.worker.main import main; main()"
_MARGIN_SECONDS = 60  # A worker is not used so shortly before it ends by itself.
_waiting: list["Child"] = []  # at most one


def _python() -> str:
    """Inside the application, PythonSlicer is the same Python as a program of its own."""
    return (
        shutil.which("PythonSlicer", path=str(Path(sys.executable).parent))
        or shutil.which("PythonSlicer")
        or sys.executable
    )


def _import_paths() -> list[str]:
    """The folders from which this process has the library and the extension."""
    found = (importlib.util.find_spec(name) for name in ("hierseg", "HierarchicalSegLib"))
    return [str(Path(spec.origin).parents[1]) for spec in found if spec and spec.origin]


def _surroundings() -> object:
    """What a new process would inherit."""
    return os.getcwd(), dict(os.environ)


def _end(process: subprocess.Popen[bytes], output: IO[bytes]) -> None:
    assert process.stdin
    with suppress(OSError):
        process.stdin.close()  # the worker ends when this closes, also where a launcher stands between us
    process.kill()
    process.wait()
    output.close()


class Child:
    def __init__(self) -> None:
        self._output = tempfile.TemporaryFile()  # noqa: SIM115 (`end` closes it)
        self.process = subprocess.Popen(
            [_python(), "-P", "-c", _START, *_import_paths()],
            stdin=subprocess.PIPE,
            stdout=self._output,
            stderr=self._output,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        self._inherited, self._free_since = _surroundings(), time.time()
        self.end = weakref.finalize(self, _end, self.process, self._output)

    @classmethod
    def free(cls) -> "Child":
        """The one that waits, if it can still be used, and otherwise a new one."""
        if _waiting and _waiting[0]._usable():
            return _waiting.pop()
        dismiss()
        return cls()

    def _usable(self) -> bool:
        in_time = time.time() - self._free_since < IDLE_SECONDS - _MARGIN_SECONDS
        return in_time and self.process.poll() is None and self._inherited == _surroundings()

    def give(self, folder: Path) -> None:
        assert self.process.stdin
        self.process.stdin.write(json.dumps(str(folder)).encode() + b"\n")
        self.process.stdin.flush()

    def keep(self) -> None:
        dismiss()
        self._free_since = time.time()
        _waiting.append(self)

    def last_words(self) -> str:
        """What it printed outside any job, as when Python could not start. Ask only once it has ended."""
        self._output.seek(0)
        return self._output.read().decode("utf-8", "replace")


def dismiss() -> None:
    """End the worker that waits, with all that it remembers."""
    while _waiting:
        _waiting.pop().end()
