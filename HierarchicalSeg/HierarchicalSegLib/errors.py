"""What can go wrong, as one message for the panel or the console."""

from collections.abc import Iterator
from contextlib import contextmanager


class HierarchicalSegError(RuntimeError):
    pass


def wrong_kernels(error: ImportError) -> str:
    return (
        f"HierarchicalSeg's compiled code does not load in this Python ({error}). "
        "Install the extension's archive for this operating system and this version of Slicer."
    )


@contextmanager
def plain_errors() -> Iterator[None]:
    """For the few quick calls of the library that run inside Slicer."""
    from hierseg import InputError

    try:
        yield
    except (InputError, OSError) as error:
        raise HierarchicalSegError(str(error)) from error
    except ImportError as error:
        raise HierarchicalSegError(wrong_kernels(error)) from error
