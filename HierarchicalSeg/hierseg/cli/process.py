"""A quick start for a process that segments one head and then ends. A library must not do this to its caller's process."""

import ctypes
import gc
import importlib
import importlib.util
import mmap
import os
import platform
import sys
from typing import TYPE_CHECKING

from hierseg.core.run import running
from hierseg.kernels.threads import meanwhile

if TYPE_CHECKING:
    from hierseg.atlas.model import AtlasModel

_TRIM_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -4, -8  # the numbers of mallopt's parameters
# A run takes about this many bytes of memory for each byte of a packed scan, up to what a head in voxels of 1 mm takes.
_RUN_PER_FILE, _HEAD_RUN_BYTES = 200, 640 << 20
_TURN_SECONDS = 0.0002  # Imports hold Python's lock, and the reader would wait 5 ms for it after each of its steps.


def prepare(method: str, scan: str, threads: int | None, own_atlas: str | None, no_atlas: bool) -> "AtlasModel | None":
    """Import what the method needs, and meanwhile read the atlas in another thread."""
    keeps_memory = _keep_freed_memory()
    gc.disable()  # Imports make many objects, and hardly any garbage.
    usual_turn = sys.getswitchinterval()
    sys.setswitchinterval(_TURN_SECONDS)
    try:
        with running(threads):
            if keeps_memory:
                # Nothing waits for this, so a single thread leaves it out.
                meanwhile(lambda: _clear_memory(_run_bytes(scan)))
            _postpone_numpys_tools()
            from hierseg.io.models.shipped_atlas import atlas_from

            def read() -> "AtlasModel | None":
                if no_atlas:
                    return None
                atlas = atlas_from(own_atlas)
                _ = atlas.class_priors
                return atlas

            coming = meanwhile(read)
            importlib.import_module("hierseg.cli.commands")
            _import_nibabel()
            getattr(importlib.import_module("hierseg"), method)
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


def _run_bytes(scan: str) -> int:
    """A guess at the memory that a run will take, before the scan can be read. A folder holds a DICOM series."""
    if os.path.isfile(scan):
        return min(_RUN_PER_FILE * os.path.getsize(scan), _HEAD_RUN_BYTES)
    return _HEAD_RUN_BYTES


def _clear_memory(count: int) -> None:
    """Have the system hand over memory while a core is spare. It is freed at once, and the run's arrays then reuse it."""
    libc, size = ctypes.CDLL(None), ctypes.c_size_t(count)
    libc.aligned_alloc.restype = ctypes.c_void_p
    if block := ctypes.c_void_p(libc.aligned_alloc(ctypes.c_size_t(mmap.PAGESIZE), size)):
        libc.madvise(block, size, mmap.MADV_HUGEPAGE)  # as NumPy asks for its own arrays
        ctypes.memset(block, 0, count)
        libc.free(block)
