"""Which stack of a DICOM folder is meant.

FOLDER/#series-5 names one by what its files say, so it cannot move. FOLDER/#2 names one by its place in a list. Release 0.1
counted that list in another way, with screenshots and without subfolders, so a place is refused where the two disagree.
"""

import zlib
from dataclasses import dataclass
from pathlib import Path

from hierseg.core.errors import InputError
from hierseg.io.dicom.stacks import Stack


@dataclass(frozen=True, eq=False)
class Offer:
    source: Path
    stacks: list[Stack]
    at_top: list[str]  # the series that release 0.1 counted

    def chosen(self, choice: str | None) -> Stack:
        """`choice` is what follows the #."""
        if not self.stacks:
            cause = "it holds no DICOM images with a position"
            raise InputError(
                self.source, cause, "Give the folder of a scan as the scanner exported it, or a volume file"
            )
        if choice is None:
            found = self._likeliest()
        elif choice.isdigit():
            found = self._at_place(int(choice))
        else:
            found = [stack for stack in self.stacks if choice in _names(stack)]
        if len(found) == 1:
            return found[0]
        shown = found or self.stacks
        listing = "; ".join(self._described(stack) for stack in shown[:40])
        if len(shown) > 40:
            listing += "; and more"
        cause = f"it holds {len(shown)} series: {listing}"
        if found and choice is not None and choice.isdigit():
            cause = f"#{choice} has stood for different series in different releases: {listing}"
        raise InputError(self.source, cause, f'Choose one, as in "{self.source / self._name(shown[0])}"')

    def _likeliest(self) -> list[Stack]:
        fitting = self.stacks
        for test in (
            lambda stack: stack.covers_a_head,
            lambda stack: stack.frames[0].modality == "MR",
            lambda stack: stack.frames[0].part == "magnitude",
        ):
            fitting = list(filter(test, fitting)) or fitting
        in_folder = [stack for stack in fitting if stack.frames[0].file.parent == self.source]
        if len(in_folder) == 1:
            return in_folder
        return fitting

    def _at_place(self, place: int) -> list[Stack]:
        """The stacks that any release has read for it."""
        if place:
            found = self.stacks[place - 1 : place]
        else:
            found = []
        if 1 <= place <= len(self.at_top):
            series = [stack for stack in self.stacks if stack.frames[0].series == self.at_top[place - 1]]
            if len(series) == 1 and len(series[0].frames) > 1 and series[0] not in found:
                found += series
        return found

    def _name(self, stack: Stack) -> str:
        """The shorter of its names, unless another stack has that too."""
        short, full = _names(stack)
        if sum(short in _names(other) for other in self.stacks) == 1:
            return f"#{short}"
        return f"#{full}"

    def _described(self, stack: Stack) -> str:
        place = self.stacks.index(stack) + 1
        if self._at_place(place) == [stack]:
            return f"#{place} {stack.described(self.stacks)}, or {self._name(stack)}"
        return f"{self._name(stack)} {stack.described(self.stacks)}"


def _names(stack: Stack) -> tuple[str, str]:
    """By the series' number alone, and with a checksum of what tells its stacks apart."""
    first = stack.frames[0]
    facts = (
        first.series,
        first.size,
        first.part,
        first.kind,
        first.echo,
        first.repeat,
        (first.axes.round(1) + 0).tolist(),
    )
    full = "-".join(filter(None, ("series", first.series_number, f"{zlib.crc32(repr(facts).encode()) >> 8:06x}")))
    if first.series_number:
        short = f"series-{first.series_number}"
    else:
        short = full
    return short, full
