"""Telling whose scan a name stands for."""

import re


def person_of(scan: str) -> str:
    """A BIDS name without its session, run and other parts. Any other name is the person's own."""
    match = re.fullmatch(r"(sub-[^_]+)_.*|(.+?)_(?:ses|run|echo|acq)-.*", scan)
    return (match[1] or match[2]) if match else scan
