"""The structures that the library knows by their FreeSurfer numbers or their usual names."""

import re
from dataclasses import dataclass
from functools import cache


@dataclass(frozen=True)
class Structure:
    key: str
    numbers: tuple[int, ...]  # FreeSurfer's: left and right, or one
    names: str  # a pattern for the whole name, in lower case and without its side
    tissue: str
    appearance: str  # structures with the same appearance share an intensity model
    color: tuple[int, int, int]

    @property
    def usual_weight(self) -> float:
        return USUAL_WEIGHTS.get(self.key, 1.0)


USUAL_WEIGHTS = {"putamen": 0.2, "hippocampus": 0.1, "amygdala": 0.07}
"""The atlas weights that a label table gets unless it gives its own. Atlases of format version 1 rely on these values."""

STRUCTURES = (
    Structure("white", (2, 41), "(cerebral )?white( matter)?", "WM", "white", (245, 245, 245)),
    Structure("cortex", (3, 42), "(cerebral )?cortex", "GM", "cortex", (205, 62, 78)),
    Structure("ventricle", (4, 43), "lateral ventricle", "CSF", "ventricle", (120, 18, 134)),
    Structure("temporal horn", (5, 44), "inf(erior)? lat(eral)? vent(ricle)?", "CSF", "ventricle", (196, 58, 250)),
    Structure("cerebellar white", (7, 46), "cerebell(um|ar) white matter", "WM", "cerebellar white", (220, 248, 164)),
    Structure("cerebellar cortex", (8, 47), "cerebell(um|ar) cortex", "GM", "cerebellar cortex", (230, 148, 34)),
    Structure("thalamus", (10, 49), "thalamus( proper)?", "GM", "thalamus", (0, 118, 14)),
    Structure("caudate", (11, 50), "caudate( nucleus)?", "GM", "caudate", (122, 186, 220)),
    Structure("putamen", (12, 51), "putamen", "GM", "putamen", (236, 13, 176)),
    Structure("pallidum", (13, 52), "pallidum|globus pallidus", "GM", "pallidum", (12, 48, 255)),
    Structure("third ventricle", (14,), "(3rd|third) ventricle", "CSF", "ventricle", (204, 182, 142)),
    Structure("fourth ventricle", (15,), "(4th|fourth) ventricle", "CSF", "ventricle", (42, 204, 164)),
    Structure("brain stem", (16,), "brain ?stem", "WM", "brain stem", (119, 159, 176)),
    Structure("hippocampus", (17, 53), "hippocampus", "GM", "hippocampus", (220, 216, 20)),
    Structure("amygdala", (18, 54), "amygdala", "GM", "hippocampus", (103, 255, 255)),
    Structure("csf", (24,), "csf|cerebrospinal fluid", "CSF", "csf", (60, 90, 130)),
    Structure("lesion", (25, 57), "lesion", "WM", "lesion", (255, 165, 0)),
    Structure("accumbens", (26, 58), "(nucleus )?accumbens( area)?", "GM", "caudate", (255, 165, 90)),
    Structure("ventral diencephalon", (28, 60), "ventral ?dc", "WM", "ventral diencephalon", (165, 42, 42)),
    Structure("vessel", (30, 62), "vessel", "other", "choroid plexus", (160, 32, 240)),
    Structure("choroid plexus", (31, 63), "choroid plexus", "other", "choroid plexus", (0, 200, 200)),
    Structure("fifth ventricle", (72,), "(5th|fifth) ventricle", "CSF", "ventricle", (120, 190, 150)),
    Structure("optic chiasm", (85,), "optic chiasm", "WM", "ventral diencephalon", (234, 169, 30)),
)
_BY_NUMBER = {number: structure for structure in STRUCTURES for number in structure.numbers}
_SIDES = {"left": "left", "l": "left", "lh": "left", "right": "right", "r": "right", "rh": "right"}


def split_side(name: str) -> tuple[str, str]:
    """A name as lower-case words without its side, and the side: "left", "right" or ""."""
    words = re.findall(r"[^\W_]+", name.lower())
    for at, word in enumerate(words):
        if word in _SIDES and len(words) > 1 and (len(word) > 1 or at in (0, len(words) - 1)):
            return " ".join(words[:at] + words[at + 1 :]), _SIDES[word]
    return " ".join(words) or name, ""


def by_number(number: int) -> Structure | None:
    return _BY_NUMBER.get(number)


def by_name(name: str) -> Structure | None:
    return _by_plain_name(split_side(name)[0])


@cache
def _by_plain_name(plain: str) -> Structure | None:
    return next((structure for structure in STRUCTURES if re.fullmatch(structure.names, plain)), None)


def whole_of(name: str, number: int) -> Structure | None:
    """The structure that one of FreeSurfer's parcels is a part of, by the parcel's name or its FreeSurfer number."""
    first = split_side(name)[0].split()[:1]
    if first == ["ctx"] or number // 1000 in (1, 2, 11, 12):
        return by_number(3)
    if first in (["wm"], ["cc"]) or number // 1000 in (3, 4) or 251 <= number <= 255:
        return by_number(2)
    return None
