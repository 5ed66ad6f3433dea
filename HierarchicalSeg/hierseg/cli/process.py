"""A quick start for a process that segments one head and then ends. A library must not do this to its caller's process."""

import ctypes
import gc
import importlib
import importlib.util
import mmap
import platform
import sys
from threading import Event
from typing import TYPE_CHECKING

from hierseg.core.run import running
from hierseg.kernels.threads import meanwhile

if TYPE_CHECKING:
    from hierseg.atlas.model import AtlasModel

_TRIM_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -4, -8  # the numbers of mallopt's parameters
_BLOCK_BYTES, _LEAST_RUN_BYTES = 16 << 20, 256 << 20  # Even a head in voxels of 2 mm takes more than the second.
_TURN_SECONDS = 0.0002  # Imports hold Python's lock, and the reader would wait 5 ms for it after each of its steps.


def prepare(method: str, threads: int | None, own_atlas: str | None, no_atlas: bool) -> "AtlasModel | None":
    """Import what the method needs, and meanwhile read the atlas in another thread."""
    keeps_memory, imported = _keep_freed_memory(), Event()
    gc.disable()  # Imports make many objects, and hardly any garbage.
    usual_turn = sys.getswitchinterval()
    sys.setswitchinterval(_TURN_SECONDS)
    try:
        _postpone_numpys_tools()
        from hierseg.io.models.shipped_atlas import atlas_from

        def read() -> "AtlasModel | None":
            atlas = None
            if not no_atlas:
                atlas = atlas_from(own_atlas)
            if keeps_memory:
                _take_memory(until=imported)
            return atlas

        with running(threads):
            coming = meanwhile(read)
            importlib.import_module("hierseg.cli.commands")
            _import_nibabel()
            getattr(importlib.import_module("hierseg"), method)
            imported.set()
            return coming()
    finally:
        sys.setswitchinterval(usual_turn)
        gc.freeze()
        gc.enable()


def _postpone_numpys_tools() -> None:
    """SciPy asks NumPy for every one of its parts, which imports them. These slow ones now wait until they are used."""
    import numpy

    for name in ("f2py", "testing"):
        spec = importlib.util.find_spec(f"numpy.{name}")
        if spec and spec.loader and spec.name not in sys.modules:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            sys.modules[spec.name] = vars(numpy)[name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(sys.modules[spec.name])


def _import_nibabel() -> None:
    """Keep it from importing pydicom, which is slow, and which it needs only for a header extension that we never read."""
    if "pydicom" in sys.modules:
        return
    sys.modules["pydicom"] = None  # type: ignore[assignment]
    try:
        importlib.import_module("hierseg.io.images.nifti")
    finally:
        del sys.modules["pydicom"]


def _keep_freed_memory() -> bool:
    """Let the next array reuse the last one's memory. GNU's allocator would give it back, and then have it cleared anew."""
    if platform.system() != "Linux" or platform.libc_ver()[0] != "glibc":
        return False
    for parameter, value in ((_TRIM_THRESHOLD, 2**31 - 1), (_MMAP_MAX, 0), (_ARENA_MAX, 1)):
        ctypes.CDLL(None).mallopt(parameter, value)
    return True


def _take_memory(until: Event) -> None:
    """Have the system clear memory while a core is spare. It is freed at once, and the run's arrays then reuse it."""
    import numpy

    blocks: list[numpy.ndarray] = []
    while len(blocks) * _BLOCK_BYTES < _LEAST_RUN_BYTES and not until.is_set():
        blocks.append(numpy.empty(_BLOCK_BYTES, numpy.uint8))
        blocks[-1][:: mmap.PAGESIZE] = 0
