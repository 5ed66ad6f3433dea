"""What a scan's name or its DICOM header says of its contrast. Each function gives "T1", "T2", "PD", "FLAIR" or nothing."""

import re

_WORDS = {
    "T1": r"t1(w|c|ce|gd)?|unit1|mp2?rage|f?spgr|bravo",
    "T2": r"t2w?",
    "PD": r"pdw?",
    "FLAIR": r"flair|dark[-_ ]?fluid",
}
# Fluid is nulled by an inversion time over this, and an echo time over this gives a T2 weighting.
_NULLING_MS, _LONG_ECHO_MS = 1400, 70


def _named(text: str) -> set[str]:
    return {
        name for name, words in _WORDS.items() if re.search(rf"(?<![a-z0-9])(3d)?({words})(?![a-z0-9])", text.lower())
    }


def contrast_of_name(name: str) -> str:
    """A BIDS suffix counts before all else. Otherwise the name must mention one contrast: "flair_to_t1" says nothing.

    A bare "t1" or "t2" often stands for a time point, so it says nothing either unless it is written in capitals.
    """
    stem = name.split(".")[0]
    if suffix := re.search(r"_(T1w|T2w|PDw|FLAIR|UNIT1)$", stem):
        return _named(suffix[1]).pop()
    found = _named(stem)
    if "FLAIR" in found:
        found.discard("T2")
    if len(found) != 1 or (re.search(r"(?<![A-Za-z0-9])t[12](?![A-Za-z0-9])", stem) and "FLAIR" not in found):
        return ""
    return found.pop()


def contrast_of_series(description: str, echo_ms: str, inversion_ms: str) -> str:
    """The times count before the description, in which "T1 FLAIR" is a T1 scan and "T2 FLAIR" a FLAIR scan."""
    echo, inversion = (float(text) if re.fullmatch(r"\d+(\.\d*)?", text) else 0 for text in (echo_ms, inversion_ms))
    if inversion > _NULLING_MS and echo > _LONG_ECHO_MS:
        return "FLAIR"
    found = _named(description)
    if {"T2", "PD"} <= found:
        return ""
    return next((name for name in ("T1", "FLAIR", "T2", "PD") if name in found), "")
