"""The errors that callers are meant to catch."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Something that the user can put right. Its text is one line: the source, the cause and the remedy.

    Examples
    --------
    >>> try:
    ...     hierseg.label("missing.nii.gz")
    ... except hierseg.InputError as error:
    ...     print(error)
    """

    def __init__(self, source: object, cause: str, remedy: str) -> None:
        super().__init__(str(source), cause, remedy)

    def __str__(self) -> str:
        return one_line("{}: {}. {}.".format(*self.args))


class NoHeadError(InputError):
    """The atlas found nothing like a brain in a scan."""


class Cancelled(Exception):
    """Raise this from a progress callback to stop a run.

    Examples
    --------
    >>> def stop(stage, fraction):
    ...     raise hierseg.Cancelled
    >>> try:
    ...     hierseg.label("T1.nii.gz", progress=stop)
    ... except hierseg.Cancelled:
    ...     print("Stopped")
    """


@contextmanager
def needing(extra: str) -> Iterator[None]:
    """Put this around the import of an optional library, to say how to install it if it is missing."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise InputError(
            error.name, "this library is not installed", f'In the project\'s folder, run: pip install ".[{extra}]"'
        ) from error


def one_line(text: str) -> str:
    """The text with line breaks and terminal controls turned into spaces."""
    return "".join(c if c.isprintable() else " " for c in text)


def suggest(word: str, known: Iterable[str], otherwise: str) -> str:
    """A remedy for an unknown name: the nearest known one if there is a near miss."""
    by_lower = {name.lower(): name for name in known}
    near = difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=0.7)
    if near:
        return f'Use "{by_lower[near[0]]}", if that is what was meant'
    return otherwise


def listed(names: Iterable[str], most: int = 100) -> str:
    """Names joined by commas for a message, and cut short if there are too many."""
    names = list(names)
    shown = ", ".join(names[:most])
    if len(names) > most:
        shown += f" and {len(names) - most:,} more"
    return shown
