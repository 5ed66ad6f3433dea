"""What the benchmarks share: the evaluation data, its scorer, and timing a whole process."""

import importlib
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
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


def timed(command: Sequence[object], threads: int = 2, each_minute: Callable[[], object] | None = None) -> Cost:
    """Wall time and peak memory of a command, from files in to files out. It is paused while `each_minute` runs."""
    environment = {**os.environ, "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS": str(threads), "OMP_NUM_THREADS": str(threads)}
    with tempfile.TemporaryFile() as log:
        start = time.perf_counter()
        process = subprocess.Popen([str(part) for part in command], env=environment, stdout=log, stderr=log)
        paused = 0.0
        if each_minute:
            paused = _paused_until_its_end(process.pid, each_minute)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start - paused
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            log.seek(0)
            raise SystemExit(f"{command[0]} failed:\n{log.read().decode(errors='replace')[-2000:]}")
    if sys.platform == "darwin":
        per_gigabyte = 1e9
    else:
        per_gigabyte = 1e6
    return Cost(seconds, usage.ru_maxrss / per_gigabyte)


def _paused_until_its_end(pid: int, each_minute: Callable[[], object]) -> float:
    """Returns the seconds of all the pauses."""
    paused, next_pause = 0.0, time.perf_counter() + 30
    while not os.waitid(os.P_PID, pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
        time.sleep(0.2)
        if (now := time.perf_counter()) > next_pause:
            os.kill(pid, signal.SIGSTOP)
            try:
                each_minute()
            finally:
                os.kill(pid, signal.SIGCONT)
            paused += time.perf_counter() - now
            next_pause = time.perf_counter() + 60
    return paused


def hierseg(*arguments: object, threads: int = 2) -> Cost:
    return timed([*HIERSEG, *arguments, "--threads", threads], threads)
