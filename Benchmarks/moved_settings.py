"""What each setting does to the results when it is moved by a third, down and up.

    moved_settings.py WORK [TRIAL ...] [--only PATTERN]

A trial runs one method on one head. When it first reads a setting, the process is copied twice, and each copy finishes the
trial with that setting moved. So no step before that one is repeated. A setting is tried in the first trial that reads it,
or with --again in every one. --only takes a regular expression, such as TreeSettings.tuning, for the settings to move.
WORK keeps the figures, so a run can be resumed. This needs Linux or macOS.
"""

import argparse
import importlib
import json
import logging
import os
import re
from collections.abc import Iterator
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from setting_trials import TRIALS

import hierseg
from hierseg.kernels.threads import available_cores

FACTORS = {"down": 2 / 3, "up": 4 / 3}
LEAST_MM3 = 1000  # The volumes of smaller structures are not compared.


def all_settings() -> Iterator[Any]:
    package = Path(hierseg.__file__).parent
    for path in sorted(package.rglob("*settings.py")):
        module = importlib.import_module(".".join(path.relative_to(package.parent).with_suffix("").parts))
        yield from (value for name, value in vars(module).items() if name.isupper())


def times(name: str, value: Any, factor: float) -> Any:
    """A count stays whole, and a share stays under 1 because its distance from 1 is moved when that is the smaller."""
    if isinstance(value, tuple):
        return tuple(times(name, part, factor) for part in value)
    if isinstance(value, int) and not re.search(r"_(mm\d?|ml|degrees)$", name):
        return round(value * factor)
    if 0.75 <= value < 1:
        return 1 - (1 - value) / factor
    return value * factor


def moves(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """In a list of levels, each of their numbers is moved in all the levels at once."""
    for way, factor in FACTORS.items():
        if not (isinstance(value, tuple) and is_dataclass(value[0])):
            yield f"{name} {way}", times(name, value, factor)
            continue
        for part in (field.name for field in fields(value[0]) if field.name not in ("priors", "guidance")):
            levels = tuple(replace(level, **{part: times(part, getattr(level, part), factor)}) for level in value)
            yield f"{name}.{part} {way}", levels


class Copies:
    """Runs one trial, and a copy of it for every move."""

    def __init__(self, work: Path, trial: str, again: bool, only: str) -> None:
        self.work, self.trial, self.again = work, trial, again
        self.move, self.running = "as it is", 0
        every = ((type(own), field.name) for own in all_settings() for field in fields(own))
        self.unread = {(kind, name) for kind, name in every if re.search(only, f"{kind.__name__}.{name}")}

    def read(self, settings: Any, name: str) -> Any:
        if (type(settings), name) in self.unread:
            self.unread.remove((type(settings), name))
            self.copy(settings, name)
        return object.__getattribute__(settings, name)

    def copy(self, settings: Any, name: str) -> None:
        for title, value in moves(name, getattr(settings, name)):
            move = f"{type(settings).__name__}.{title}"
            done = {path.parent.name for path in self.work.glob(f"*/{move}.json")}
            if self.trial in done or (done and not self.again):
                continue
            self.wait(available_cores() - 1)
            if not os.fork():
                self.move, self.running, self.unread = move, 0, set()
                object.__setattr__(settings, name, value)
                return
            self.running += 1

    def wait(self, left: int) -> None:
        while self.running > left:
            os.wait()
            self.running -= 1

    def run(self) -> None:
        for kind in {kind for kind, _ in self.unread}:
            kind.__getattribute__ = lambda settings, name: self.read(settings, name)  # type: ignore[assignment, misc]
        try:
            found = TRIALS[self.trial]()
        except Exception as error:
            found = {"failed": f"{type(error).__name__}: {error}"}
        (self.work / self.trial).mkdir(parents=True, exist_ok=True)
        (self.work / self.trial / f"{self.move}.json").write_text(json.dumps(found))
        self.wait(0)


def print_changes(work: Path) -> None:
    rows, tried = [], set()
    for path in work.glob("*/*Settings.*.json"):
        usual, found = (json.loads(own.read_text()) for own in (path.with_name("as it is.json"), path))
        tried.add(tuple(re.split(r"[. ]", path.stem)[:2]))
        if "failed" in found:
            rows.append((np.inf, f"{path.parent.name}, {path.stem}: {found['failed']}"))
            continue
        large = {name: mm3 for name, mm3 in usual["volumes"].items() if mm3 > LEAST_MM3}
        most, name = max((abs(found["volumes"][name] / mm3 - 1), name) for name, mm3 in large.items())
        others = [f"{key} {found.get(key, np.nan) - usual[key]:+.3f}" for key in usual if key != "volumes"]
        rows.append((most, f"{path.parent.name}, {path.stem}: {name} {most:.1%}, {', '.join(others)}"))
    print(*(line for _, line in sorted(rows, reverse=True)), sep="\n")
    every = {(type(own).__name__, field.name) for own in all_settings() for field in fields(own)}
    print(f"{len(tried)} of {len(every)} settings were moved. No trial read:", *sorted(map(".".join, every - tried)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("work", type=Path)
    parser.add_argument("trials", nargs="*", default=list(TRIALS), metavar="TRIAL", help=", ".join(TRIALS))
    parser.add_argument("--again", action="store_true")
    parser.add_argument("--only", default="", metavar="PATTERN")
    options = parser.parse_args()
    logging.getLogger("hierseg").setLevel(logging.ERROR)
    for name in hierseg.__all__:
        getattr(hierseg, name)  # The reports' texts read some settings when they are imported.
    work = options.work.absolute()
    work.mkdir(parents=True, exist_ok=True)
    os.chdir(work)  # Some trials write their scans there.
    for trial in options.trials:
        if not os.fork():
            Copies(work, trial, options.again, options.only).run()
            os._exit(0)
        os.wait()
    print_changes(work)


if __name__ == "__main__":
    main()
