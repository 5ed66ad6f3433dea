"""Counting a batch's warnings by kind."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

_NUMBER = re.compile(r"(?<![\w.])-?\d[\d,]*(\.\d+)?(?<!,)")


def without_scans(warning: str, scans: Iterable[str]) -> str:
    for name in sorted(scans, key=len, reverse=True):
        warning = warning.replace(name, "the scan")
    return warning


def kinds(warnings: Mapping[str, Sequence[str]]) -> list[tuple[str, int]]:
    """Each kind of warning with its number of scans, commonest first. A kind is a first clause without its figures."""
    counts: Counter[str] = Counter()
    for texts in warnings.values():
        counts.update(list(dict.fromkeys(map(_kind, texts))))
    return counts.most_common()


def _kind(warning: str) -> str:
    clause = re.split(r"\. |: ", re.sub(r" \([^()]*\)", "", warning.replace(", around RAS", "")))[0].rstrip(".")
    return _NUMBER.sub("N", clause[:1].upper() + clause[1:]) + "."
