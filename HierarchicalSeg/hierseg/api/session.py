"""What every public function does around its work."""

import logging
import os
import platform
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from hierseg.core.errors import InputError
from hierseg.core.run import Progress, Run, running
from hierseg.core.version import __version__
from hierseg.core.volume import Volume
from hierseg.io.volumes import Source, read_scan, read_volume

PathLike = str | os.PathLike[str]
Sources = Source | Sequence[Source]


@contextmanager
def session(threads: int | None, progress: Progress | None) -> Iterator[Run]:
    """A run whose warnings are logged when it has ended well, which shows them on standard error by default."""
    with running(threads, progress) as run:
        yield run
    for text in run.warnings:
        logging.getLogger("hierseg").warning("Warning: %s", text)


def read_scans(scans: Sources) -> list[Volume]:
    sources = list(scans) if isinstance(scans, list | tuple) else [scans]
    if not sources:
        raise InputError("scans", "no scan was given", "Give at least one")
    return [read_scan(source) for source in sources]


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
        "made_with": {"method": method}
        | {k: v for k, v in settings.items() if k not in ("atlas", "tree", "mask", "landmarks", "exclude")},
        "seconds": {name: round(seconds, 2) for name, seconds in run.seconds.items()},
        "warnings": list(run.warnings),
    }


def mask_on(scan: Volume, mask: Source) -> Volume:
    drawn = read_volume(mask)
    inside = drawn.like((np.nan_to_num(drawn.data) > 0).view(np.uint8))
    if not inside.data.any():
        raise InputError(drawn.source, "the mask is empty", "Give one with values above 0 in the region")
    placed = replace(inside.resampled(scan.data.shape, scan.affine, order=0), source=drawn.source)
    if not placed.data.any():
        raise InputError(drawn.source, f"the mask lies outside {scan.source}", "Give a mask drawn on this scan")
    return placed
