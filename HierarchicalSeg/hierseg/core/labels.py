"""Labels and their table. Inside the library a label is its index in the table, and index 0 is the background."""

import colorsys
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hierseg.core import anatomy

TISSUES = ("GM", "WM", "CSF", "other", "head", "")
"""`other` lies in the skull's cavity, `head` outside it; the empty one is not known."""


@dataclass(frozen=True)
class Label:
    id: int
    name: str
    tissue: str = ""
    freesurfer_id: int = 0
    color: tuple[int, int, int] | None = None
    reported: bool = True  # a label that is not reported helps the fit, and is written as 0
    atlas_weight: float | None = None  # multiplies its prior: see fit/weights.py. None is the structure's usual one
    supplied: bool = False  # anatomy that the shipped atlas filled in around a partial tracing

    @property
    def weight(self) -> float:
        if self.structure:
            return self.atlas_weight or self.structure.usual_weight
        return self.atlas_weight or 1.0

    @cached_property
    def structure(self) -> anatomy.Structure | None:
        """The known structure that this label is, or is a part of."""
        known = anatomy.by_number(self.freesurfer_id) or anatomy.by_name(self.name)
        return known or anatomy.whole_of(self.name, self.freesurfer_id)

    @cached_property
    def plain_name(self) -> str:
        return anatomy.split_side(self.name)[0]

    @cached_property
    def side(self) -> str:
        return anatomy.split_side(self.name)[1]

    @property
    def key(self) -> str:
        """That of its structure; empty if it is no known one."""
        if not self.structure:
            return ""
        return self.structure.key

    @property
    def kind(self) -> str:
        """The tissue, from the table or else from the known structure."""
        if self.structure and not self.tissue:
            return self.structure.tissue
        return self.tissue

    @property
    def in_brain(self) -> bool:
        return (self.reported or self.supplied) and self.tissue != "head"

    @property
    def rgb(self) -> tuple[int, int, int]:
        if self.color:
            return self.color
        if known := anatomy.by_name(self.name):
            return known.color
        seed = zlib.crc32(self.plain_name.encode(errors="replace"))
        red, green, blue = colorsys.hsv_to_rgb(
            seed % 360 / 360, 0.45 + (seed >> 9) % 50 / 100, 0.95 - (seed >> 17) % 30 / 100
        )
        return round(255 * red), round(255 * green), round(255 * blue)


BACKGROUND = Label(0, "Background", reported=False)


class LabelTable:
    def __init__(self, labels: Iterable[Label]) -> None:
        self._labels = (BACKGROUND, *(label for label in labels if label.id != 0))

    def __len__(self) -> int:
        return len(self._labels)

    def __iter__(self) -> Iterator[Label]:
        return iter(self._labels)

    def __getitem__(self, index: int) -> Label:
        return self._labels[index]

    def mask(self, test: Callable[[Label], object]) -> np.ndarray:
        return np.array([bool(test(label)) for label in self])

    @cached_property
    def brain(self) -> np.ndarray:
        return self.mask(lambda label: label.in_brain)

    @cached_property
    def reported(self) -> np.ndarray:
        return self.mask(lambda label: label.reported)

    @cached_property
    def weights(self) -> np.ndarray:
        return np.array([label.weight for label in self])

    def unweighted(self) -> "LabelTable":
        return LabelTable(replace(label, atlas_weight=1.0) for label in self)

    @property
    def names(self) -> dict[int, str]:
        """Of the reported labels, by number."""
        return {label.id: label.name for label in self if label.reported}

    @cached_property
    def numbers(self) -> np.ndarray:
        """The number that each label gets in a result, or 0 if it is not reported. The array has the smallest usual type."""
        numbers = np.where(self.reported, [label.id for label in self], 0)
        if numbers.max() < 256:
            return numbers.astype(np.uint8)
        if numbers.max() < 32768:
            return numbers.astype(np.int16)
        return numbers.astype(np.int32)

    @property
    def index_type(self) -> np.dtype:
        """The smallest type that holds each label's place in this table."""
        return np.min_scalar_type(len(self) - 1)

    @cached_property
    def mirror(self) -> np.ndarray | None:
        """Each label's partner on the other side, or None unless there are sides and every one has its partner."""
        at = {(label.plain_name, label.side): n for n, label in enumerate(self)}
        other = {"left": "right", "right": "left"}
        partners = [at.get((x.plain_name, other[x.side]), -1) if x.side else n for n, x in enumerate(self)]
        paired = sorted(partners) == list(range(len(self))) and any(label.side for label in self)
        if not paired:
            return None
        return np.array(partners, np.uint16)

    def with_freesurfer_numbers(self) -> tuple["LabelTable", np.ndarray]:
        """The table in FreeSurfer's numbers, and each old label's new index. Labels that share a number are merged."""
        keys = [0, *(label.freesurfer_id or -1000 - abs(label.id) for label in self._labels[1:])]
        parts: dict[int, list[Label]] = {}
        for key, label in zip(keys, self._labels, strict=True):
            parts.setdefault(key, []).append(label)
        merged = {anatomy.by_number(key) for key, own in parts.items() if len(own) > 1}
        table = LabelTable(replace(_whole(own, merged), id=key, reported=key > 0) for key, own in parts.items())
        index = {key: n for n, key in enumerate(parts)}
        return table, np.array([index[key] for key in keys], np.uint16)


def _whole(parts: list[Label], merged: set[anatomy.Structure | None]) -> Label:
    """One label for those that share a FreeSurfer number. Under a part's name, the whole would be taken for that part.

    A structure that is `merged` on either side is renamed on both, so that the two stay partners.
    """
    first = parts[0]
    whole = anatomy.by_number(first.freesurfer_id)
    if not whole:
        return replace(first, name=" + ".join(part.name for part in parts))
    if whole not in merged:
        return first
    for part in parts:
        if anatomy.by_name(part.name) is whole:
            return part
    name = whole.key.title()
    if len(whole.numbers) == 2:
        name = f"{('Left', 'Right')[whole.numbers.index(first.freesurfer_id)]} {name}"
    return replace(first, name=name)
