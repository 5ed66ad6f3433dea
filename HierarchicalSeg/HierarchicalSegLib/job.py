"""Long work in a child process, so that the window stays alive and Cancel always works."""

import importlib.util
import itertools
import json
import logging
import shutil
import subprocess
import sys
import tempfile
import weakref
from pathlib import Path
from typing import Any

from HierarchicalSegLib.errors import HierarchicalSegError

_KILLED = -9  # as the system ends a process when memory runs out
_START = "import sys; sys.path[:0] = sys.argv[2:]; from HierarchicalSegLib.worker import main; main(sys.argv[1])"


def _python() -> str:
    """Inside the application, PythonSlicer is the same Python as a program of its own."""
    return (
        shutil.which("PythonSlicer", path=str(Path(sys.executable).parent))
        or shutil.which("PythonSlicer")
        or sys.executable
    )


def _end(folder: Path, processes: list[subprocess.Popen[bytes]]) -> None:
    for process in processes:
        if process.stdin:
            process.stdin.close()  # the worker ends when this closes, also where a launcher stands between us
        process.kill()
        process.wait()
    shutil.rmtree(folder, ignore_errors=True)


class Job:
    """A temporary folder, and a worker that reads its request there and writes its reply there."""

    def __init__(self) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="HierarchicalSeg-"))
        self._processes: list[subprocess.Popen[bytes]] = []
        self.close = weakref.finalize(self, _end, self.folder, self._processes)

    @property
    def process(self) -> subprocess.Popen[bytes]:
        return self._processes[0]

    def start(self, action: str, **request: Any) -> None:
        (self.folder / "request.json").write_text(json.dumps({"action": action, **request}))
        library = importlib.util.find_spec("hierseg")
        paths = [*([Path(library.origin).parents[1]] if library and library.origin else []), Path(__file__).parents[1]]
        with (self.folder / "log.txt").open("wb") as log:
            self._processes.append(
                subprocess.Popen(
                    [_python(), "-P", "-c", _START, str(self.folder), *map(str, paths)],
                    stdin=subprocess.PIPE,
                    stdout=log,
                    stderr=log,
                    creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
                )
            )

    def _log(self) -> list[str]:
        return (self.folder / "log.txt").read_text("utf-8", "replace").splitlines()

    def log(self) -> str:
        """What the worker printed, with one line for each stage."""
        lines = (json.loads(x[9:])[0] if x.startswith("progress [") and x.endswith("]") else x for x in self._log())
        return "\n".join(line for line, _ in itertools.groupby(lines))

    def progress(self) -> tuple[str, float]:
        for line in reversed(self._log()):
            if line.startswith("progress ") and line.endswith("]"):
                stage, fraction = json.loads(line.removeprefix("progress "))
                return stage, fraction
        return "Starting", 0.0

    def reply(self) -> dict[str, Any]:
        """Once the process has ended."""
        file = self.folder / "reply.json"
        if self.process.returncode or not file.exists():
            last = next(
                (line for line in reversed(self._log()) if line.strip() and not line.startswith("progress ")),
                "no message",
            )
            logging.getLogger("hierseg").error("HierarchicalSeg's background process failed:\n%s", self.log())
            remedy = (
                "It may have run out of memory. Close other programs and try again."
                if self.process.returncode == _KILLED
                else "This is a fault of HierarchicalSeg. Please report it, with the log."
            )
            raise HierarchicalSegError(
                f"The background process ended unexpectedly (status {self.process.returncode}: {last.strip()[:200]}). {remedy}"
            )
        reply: dict[str, Any] = json.loads(file.read_text())
        if "error" in reply:
            raise HierarchicalSegError(reply["error"])
        return reply
