"""Long work in a child process, so that the window stays alive and Cancel always works."""

import itertools
import json
import logging
import shutil
import subprocess
import tempfile
import time
import weakref
from pathlib import Path
from typing import Any

from HierarchicalSegLib.errors import HierarchicalSegError
from HierarchicalSegLib.logic.child import Child

_KILLED = -9  # as the system ends a process when memory runs out


def _end(folder: Path, children: list[Child]) -> None:
    for child in children:
        if (folder / "reply.json").exists():
            child.keep()
        else:
            child.end()
    shutil.rmtree(folder, ignore_errors=True)


class Job:
    """A temporary folder, and a worker that reads its request there and writes its reply there."""

    def __init__(self) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="HierarchicalSeg-"))
        self._children: list[Child] = []
        self.close = weakref.finalize(self, _end, self.folder, self._children)

    @property
    def process(self) -> subprocess.Popen[bytes]:
        return self._children[0].process

    def start(self, action: str, **request: Any) -> None:
        (self.folder / "request.json").write_text(json.dumps({"action": action, **request}))
        (self.folder / "log.txt").touch()
        self._children.append(Child.free())
        self._children[0].give(self.folder)

    def ended(self) -> bool:
        return (self.folder / "reply.json").exists() or self.process.poll() is not None

    def wait(self) -> None:
        while not self.ended():
            time.sleep(0.01)

    def _log(self) -> list[str]:
        early = ""
        if self.process.poll() is not None:
            early = self._children[0].last_words()
        return (early + (self.folder / "log.txt").read_text("utf-8", "replace")).splitlines()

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
        """Once it has ended."""
        file = self.folder / "reply.json"
        if not file.exists():
            last = next(
                (line for line in reversed(self._log()) if line.strip() and not line.startswith("progress ")),
                "no message",
            )
            logging.getLogger("hierseg").error("HierarchicalSeg's background process failed:\n%s", self.log())
            if self.process.returncode == _KILLED:
                remedy = "It may have run out of memory. Close other programs and try again."
            else:
                remedy = "This is a fault of HierarchicalSeg. Please report it, with the log."
            raise HierarchicalSegError(
                f"The background process ended unexpectedly (status {self.process.returncode}: {last.strip()[:200]}). {remedy}"
            )
        reply: dict[str, Any] = json.loads(file.read_text())
        if "error" in reply:
            raise HierarchicalSegError(reply["error"])
        return reply
