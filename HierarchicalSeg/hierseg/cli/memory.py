"""Sparing a run the time that Linux takes to hand over new memory. A library must not do this to its caller's process."""

import ctypes
import mmap
import os
import platform
from functools import partial

from hierseg.kernels.team import SPARE_JOBS

_TRIM_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -4, -8  # the numbers of mallopt's parameters
_POPULATE_WRITE = 23  # This advice gets pages ready and leaves their content alone. Linux before 5.14 ignores it.
_STEP_BYTES = 2 << 20  # one huge page

# The bytes of memory that a run takes for each byte of a packed file, and the most that are expected for that file.
_FOR_SCAN, _FOR_OWN_ATLAS = (200, 640 << 20), (7, 352 << 20)


def reserve_memory(scan: str, own_atlas: str | None) -> None:
    """Keep memory that is freed, and have the system clear more whenever a thread is idle.

    GNU's allocator would give each large array's memory back, and have it cleared anew for the next.
    """
    if platform.system() != "Linux" or platform.libc_ver()[0] != "glibc":
        return
    libc, count = ctypes.CDLL(None), _expected_bytes(scan, *_FOR_SCAN)
    for parameter, value in ((_TRIM_THRESHOLD, 2**31 - 1), (_MMAP_MAX, 0), (_ARENA_MAX, 1)):
        libc.mallopt(parameter, value)
    if own_atlas:
        count += _expected_bytes(own_atlas, *_FOR_OWN_ATLAS)
    libc.aligned_alloc.argtypes, libc.aligned_alloc.restype = [ctypes.c_size_t] * 2, ctypes.c_void_p
    libc.madvise.argtypes, libc.free.argtypes = [ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int], [ctypes.c_void_p]
    if block := libc.aligned_alloc(mmap.PAGESIZE, count):
        libc.madvise(block, count, mmap.MADV_HUGEPAGE)  # as NumPy asks for its own arrays
        libc.free(block)  # The run's arrays will now lie there.
        starts = range(block, block + count - _STEP_BYTES, _STEP_BYTES)
        SPARE_JOBS.extend(partial(libc.madvise, start, _STEP_BYTES, _POPULATE_WRITE) for start in starts)


def _expected_bytes(path: str, per_byte: int, most: int) -> int:
    """A guess, before the file can be read. A folder holds a DICOM series."""
    if os.path.isfile(path):
        return min(per_byte * os.path.getsize(path), most)
    return most
