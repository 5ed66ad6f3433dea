"""A quick start for a process that segments one head and then ends. A library must not do this to its caller's process."""

import ctypes
import gc
import importlib
import platform
import sys
from contextlib import suppress

from hierseg.core.errors import InputError
from hierseg.core.run import running
from hierseg.kernels.threads import meanwhile

_TRIM_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -4, -8  # the numbers of mallopt's parameters


def prepare(method: str, threads: int | None, with_shipped_atlas: bool) -> None:
    """Import what the method needs, and meanwhile read the atlas in another thread."""
    _keep_freed_memory()
    gc.disable()  # Imports make many objects, and hardly any garbage.
    try:
        from hierseg.io.models.shipped_atlas import shipped_atlas

        def read_atlas() -> None:
            if with_shipped_atlas:
                with suppress(InputError, OSError):  # The run itself reports that.
                    _ = shipped_atlas().class_priors

        with running(threads):
            atlas_read = meanwhile(read_atlas)
            importlib.import_module("hierseg.cli.commands")
            _import_nibabel()
            getattr(importlib.import_module("hierseg"), method)
            atlas_read()
    finally:
        gc.freeze()
        gc.enable()


def _import_nibabel() -> None:
    """Keep it from importing pydicom, which is slow, and which it needs only for a header extension that we never read."""
    if "pydicom" in sys.modules:
        return
    sys.modules["pydicom"] = None  # type: ignore[assignment]
    try:
        importlib.import_module("hierseg.io.images.nifti")
    finally:
        del sys.modules["pydicom"]


def _keep_freed_memory() -> None:
    """Let the next array reuse the last one's memory. GNU's allocator would give it back, and then have it cleared anew."""
    if platform.system() == "Linux" and platform.libc_ver()[0] == "glibc":
        for parameter, value in ((_TRIM_THRESHOLD, 2**31 - 1), (_MMAP_MAX, 0), (_ARENA_MAX, 1)):
            ctypes.CDLL(None).mallopt(parameter, value)
