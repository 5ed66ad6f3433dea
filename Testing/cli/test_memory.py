"""Memory that is cleared ahead of a run, while a thread is idle."""

import mmap
import platform
import re
import subprocess
import sys

import pytest

from hierseg.io.models.resources import sample_scan

pytestmark = pytest.mark.skipif(
    platform.libc_ver()[0] != "glibc" or [int(n) for n in re.findall(r"\d+", platform.release())[:2]] < [5, 14],
    reason="memory is cleared ahead only with GNU's allocator, on Linux 5.14 or later",
)

NEW_PAGES = """
import sys
import time
from pathlib import Path

import numpy
from hierseg.cli.memory import reserve_memory
from hierseg.kernels.team import SPARE_JOBS
from hierseg.kernels.threads import thread_pool

def pages():
    return int(Path("/proc/self/statm").read_text().split()[1])

reserve_memory(sys.argv[1], None)
early = numpy.full(8 << 20, 7, numpy.uint8)
with thread_pool(2):
    while SPARE_JOBS:
        time.sleep(0.01)
before = pages()
array = numpy.ones(400 << 20, numpy.uint8)
assert (early == 7).all()
print(before, pages() - before)
"""


def megabytes(scan):
    """What a process holds when it has been idle, and what a large array then adds."""
    done = subprocess.run([sys.executable, "-c", NEW_PAGES, scan], capture_output=True, check=True, timeout=120)
    return [int(pages) * mmap.PAGESIZE >> 20 for pages in done.stdout.split()]


def test_arrays_reuse_the_memory_that_was_cleared_and_earlier_ones_are_kept():
    held, added = megabytes(sample_scan())
    assert added < 20
    assert held < 800


def test_little_memory_is_taken_for_a_small_scan(tmp_path):
    (tmp_path / "block.nii.gz").write_bytes(bytes(60_000))
    held, _ = megabytes(tmp_path / "block.nii.gz")
    assert held < 150
