"""Sparing a run the time that Linux takes to hand over new memory. A library must not do this to its caller's process."""

import ctypes
import mmap
import os
import platform
from threading import Thread

from hierseg.kernels import pages

_TRIM_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -4, -8  # the numbers of mallopt's parameters
_NEVER = -1


def reserve_memory(scan: str, own_atlas: str | None, threads: int) -> None:
    """Keep memory that is freed. With several threads, also have the system clear what the run will need, ahead of it.

    GNU's allocator would give each large array's memory back, and have it cleared anew for the next.
    """
    if platform.system() != "Linux" or platform.libc_ver()[0] != "glibc":
        return
    libc, count = ctypes.CDLL(None), _expected_bytes(scan, per_byte=200, most=600 << 20)
    for parameter, value in ((_TRIM_THRESHOLD, _NEVER), (_MMAP_MAX, 0), (_ARENA_MAX, 1)):
        libc.mallopt(parameter, value)
    if own_atlas:
        count += _expected_bytes(own_atlas, per_byte=4, most=208 << 20)
    start = _grow_heap(libc, count)
    if start and threads > 1:
        # Linux can be asked to do this, with MADV_POPULATE_WRITE, but then the other threads wait whenever they map memory.
        Thread(target=pages.touch, args=(start, count // mmap.PAGESIZE, mmap.PAGESIZE), daemon=True).start()


def _grow_heap(libc: ctypes.CDLL, count: int) -> int | None:
    """Where these bytes start, in which the run's arrays will lie. None if the heap did not keep them, as with another allocator."""
    libc.sbrk.restype = ctypes.c_void_p
    libc.aligned_alloc.argtypes, libc.aligned_alloc.restype = [ctypes.c_size_t] * 2, ctypes.c_void_p
    libc.sbrk.argtypes, libc.free.argtypes = [ctypes.c_ssize_t], [ctypes.c_void_p]
    libc.madvise.argtypes = [ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int]
    old_end = libc.sbrk(0)
    start: int | None = libc.aligned_alloc(mmap.PAGESIZE, count)
    libc.free(start)
    if not start or not old_end < start + count <= libc.sbrk(0):
        return None
    libc.madvise(start, count, mmap.MADV_HUGEPAGE)  # as NumPy asks for its own arrays
    return start


def _expected_bytes(path: str, per_byte: int, most: int) -> int:
    """The memory that a run takes for a packed file, guessed before that can be read. A folder holds a DICOM series."""
    if os.path.isdir(path):
        return most
    if os.path.isfile(path):
        return min(per_byte * os.path.getsize(path), most)
    return 0
