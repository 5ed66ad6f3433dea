"""Filling in what the public docstrings share, as SciPy's are filled in.

A line that reads `%(name)s` is replaced by a shared parameter, a reference, or with `%(options)s` all of the function's options.
"""

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

from hierseg.api.catalogue import OPTIONS
from hierseg.pipeline.options import Option
from hierseg.report.references import REFERENCES

F = TypeVar("F", bound=Callable[..., Any])
_SHARED = {
    "scan": ("scan : path or SimpleITK image", "An MRI of a head."),
    "scans": (
        "scans : path, SimpleITK image, or list of them",
        "One or more scans of one head. Further contrasts are aligned to the first, and are used together with it.",
    ),
    "folder": ("folder : path", "It is made if it does not exist."),
    "manifest": ("manifest : path", "A table with the columns subject, labels and image, or a folder of such files."),
    "scheduler": (
        "scheduler : str, optional",
        "The address of a Dask scheduler whose workers see the same files under the same paths.",
    ),
    "workers": ("workers : int, optional", "How many local Dask workers to start."),
    "threads": (
        "threads : int, optional",
        "How many threads to use. By default there is one for each core. It never changes the result.",
    ),
    "progress": (
        "progress : callable, optional",
        "It is called now and then as `progress(stage, fraction)`, and may raise `Cancelled` to stop the run.",
    ),
    "input_error": ("InputError", "If a file or a value cannot be used. Its text gives the cause and the remedy."),
}
_TYPES = {
    "atlas": "Atlas or path",
    "tree": "str, path or dict",
    "text": "str",
    "mask": "path or SimpleITK image",
    "points": "path, or three points in RAS millimetres",
}


def described_values(option: Option) -> str:
    if option.kind == "choice":
        return "{" + ", ".join(f'"{choice}"' for choice in option.choices) + f'}}, default "{option.default}"'
    if option.kind == "number":
        return "float from {:g} to {:g}, default {:g}".format(*option.limits, option.default)
    if option.kind == "flag":
        return "bool, default False"
    return f"{_TYPES[option.kind]}, optional"


def _entry(head: str, text: str) -> str:
    return head + "\n" + textwrap.fill(text, 110, initial_indent="    ", subsequent_indent="    ")


def documented(function: F) -> F:
    def filled(match: re.Match[str]) -> str:
        name = match[1]
        if name == "options":
            taken = [OPTIONS[keyword] for keyword in inspect.signature(function).parameters if keyword in OPTIONS]
            return "\n".join(_entry(f"{option.name} : {described_values(option)}", option.sentence) for option in taken)
        if name in _SHARED:
            return _entry(*_SHARED[name])
        return textwrap.fill(str(REFERENCES[name]), 110, break_on_hyphens=False)

    function.__doc__ = re.sub(r"%\((\w+)\)s", filled, inspect.cleandoc(function.__doc__ or ""))
    return function
