"""The one list of segmenting methods, from which the shell, Slicer's console and the panel are all made.

A method is a public function that takes scans and returns a `Result`. Each option is one of its keywords.
"""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Option:
    name: str
    kind: Literal["atlas", "tree", "choice", "number", "text", "mask", "points"]
    help: str
    choices: tuple[str, ...] = ()
    default: str | float | None = None
    limits: tuple[float, float] = (0, 1)


@dataclass(frozen=True)
class Method:
    name: str
    title: str
    several_scans: bool
    options: tuple[Option, ...]
    images: tuple[str, ...] = ("uncertainty", "corrected", "probabilities")  # further outputs that it offers


_ATLAS = Option("atlas", "atlas", "an .hsatlas file, in place of the shipped atlas")

METHODS = {
    method.name: method
    for method in (
        Method(
            "label",
            "Whole-brain labelling",
            True,
            (_ATLAS, Option("neighbours", "choice", "the neighbour model", ("anisotropic", "isotropic", "off"), "anisotropic")),
        ),
    )
}
