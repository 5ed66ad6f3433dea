"""What every public function does around its work."""

import logging
import os
import platform
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from hierseg.api.checking import check_choice
from hierseg.core.errors import InputError
from hierseg.core.result import NOT_OWN_SIZE
from hierseg.core.run import Progress, Run, running
from hierseg.core.version import __version__
from hierseg.core.volume import Told, Volume
from hierseg.io.volumes import Source, read_scan

PathLike = str | os.PathLike[str]
Sources = Source | Sequence[Source]


@contextmanager
def session(threads: int | None, progress: Progress | None) -> Iterator[Run]:
    """A run whose warnings are logged when it has ended well, which shows them on standard error by default."""
    with running(threads, progress) as run:
        yield run
    for text in run.warnings:
        logging.getLogger("hierseg").warning("Warning: %s", text)


def read_scans(scans: Sources, contrasts: str | None = None) -> list[Volume]:
    sources = list(scans) if isinstance(scans, list | tuple) else [scans]
    if not sources:
        raise InputError("scans", "no scan was given", "Give at least one")
    stated = stated_contrasts(contrasts)
    if stated and len(stated) != len(sources):
        cause = f"{len(stated)} were named for {len(sources)} scans"
        raise InputError("contrasts", cause, "Name one for each scan, as in T1,FLAIR")
    volumes = [read_scan(source) for source in sources]
    return [replace(x, told=Told(name, stated=True)) for x, name in zip(volumes, stated, strict=False)] or volumes


def stated_contrasts(contrasts: str | Sequence[str] | None) -> list[str]:
    words = re.findall(r"[^\s,;+]+", contrasts) if isinstance(contrasts, str) else list(contrasts or ())
    names = [str(word).upper().removesuffix("W") for word in words]
    for name in names:
        check_choice("contrasts", name, ("T1", "T2", "PD", "FLAIR"))
    return names


def comparable(method: str, settings: dict[str, Any]) -> dict[str, Any]:
    """The settings without the names of files."""
    return {"method": method} | {
        k: v for k, v in settings.items() if k not in ("atlas", "tree", "mask", "landmarks", "exclude")
    }


def record(method: str, volumes: Sequence[Volume], settings: dict[str, Any], run: Run) -> dict[str, Any]:
    """The start of run.json. Results are comparable if their "made_with" is equal."""
    libraries = {
        name: sys.modules[name].__version__
        for name in ("numpy", "scipy", "SimpleITK", "nibabel")
        if name in sys.modules
    }
    return {
        "method": method,
        "versions": {"hierseg": __version__, "python": platform.python_version(), **libraries},
        "inputs": [os.path.abspath(v.source) if os.path.exists(v.source) else v.source for v in volumes],
        "settings": {**settings, "threads": run.threads},
        "made_with": comparable(method, settings),
        "seconds": {name: round(seconds, 2) for name, seconds in run.seconds.items()},
        "warnings": list(run.warnings),
        "notes": [f"The header of {v.source} says that it {NOT_OWN_SIZE}." for v in volumes[:1] if v.in_template_space],
    }
