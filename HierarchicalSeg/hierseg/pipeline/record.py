"""What a run records of itself."""

import os
import platform
import sys
from collections.abc import Sequence
from typing import Any

from hierseg.core.result import NOT_OWN_SIZE
from hierseg.core.run import Run
from hierseg.core.version import __version__
from hierseg.core.volume import Volume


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
