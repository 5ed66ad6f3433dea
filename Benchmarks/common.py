"""What the benchmarks share: the evaluation data, its scorer, and timing a whole process."""

import importlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

SHARED = Path(__file__).resolve().parents[2] / "shared"
HIERSEG = (sys.executable, "-m", "hierseg")

sys.path.append(str(SHARED / "tools"))
score: Any = importlib.import_module("score")


@dataclass(frozen=True)
class Cost:
    seconds: float
    gigabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.gigabytes:.2f} GB"


def timed(command: Sequence[object], threads: int = 2) -> Cost:
    """Wall time and peak memory of a command, from files in to files out."""
    environment = {**os.environ, "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS": str(threads), "OMP_NUM_THREADS": str(threads)}
    with tempfile.TemporaryFile() as log:
        start = time.perf_counter()
        process = subprocess.Popen([str(part) for part in command], env=environment, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            log.seek(0)
            raise SystemExit(f"{command[0]} failed:\n{log.read().decode(errors='replace')[-2000:]}")
    if sys.platform == "darwin":
        per_gigabyte = 1e9
    else:
        per_gigabyte = 1e6
    return Cost(seconds, usage.ru_maxrss / per_gigabyte)


def hierseg(*arguments: object, threads: int = 2) -> Cost:
    return timed([*HIERSEG, *arguments, "--threads", threads], threads)
