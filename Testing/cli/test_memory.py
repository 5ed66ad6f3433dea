"""Memory that is cleared ahead of a run."""

import mmap
import platform
import subprocess
import sys

import numpy as np
import pytest

from hierseg.io.models.resources import sample_scan
from hierseg.kernels import pages

pytestmark = pytest.mark.skipif(
    platform.libc_ver()[0] != "glibc", reason="memory is cleared ahead only with GNU's allocator"
)

NEW_PAGES = """
import sys
import threading
from pathlib import Path

from hierseg.cli.process import prepare

def pages():
    return int(Path("/proc/self/statm").read_text().split()[1])

prepare("tissue", sys.argv[1], int(sys.argv[2]), None, True)
for thread in set(threading.enumerate()) - {threading.main_thread()}:
    thread.join()
import numpy
before = pages()
array = numpy.ones(400 << 20, numpy.uint8)
print(before, pages() - before)
"""


def megabytes(scan, threads=2):
    """What a process holds when it is prepared for a scan, and what a large array then adds."""
    command = [sys.executable, "-c", NEW_PAGES, scan, str(threads)]
    done = subprocess.run(command, capture_output=True, check=True, timeout=120)
    return [int(count) * mmap.PAGESIZE >> 20 for count in done.stdout.split()]


def test_arrays_reuse_the_memory_that_was_cleared():
    held, added = megabytes(sample_scan())
    assert added < 20
    assert held < 800


@pytest.mark.parametrize("name", ["block.nii.gz", "missing.nii.gz"])
def test_little_memory_is_taken_for_a_small_scan_or_none(tmp_path, name):
    (tmp_path / "block.nii.gz").write_bytes(bytes(60_000))
    held, _ = megabytes(tmp_path / name)
    assert held < 150


def test_a_run_on_one_thread_starts_no_other_to_clear_memory():
    held, _ = megabytes(sample_scan(), threads=1)
    assert held < 150


def test_touched_pages_keep_their_content():
    values = np.random.default_rng(0).integers(0, 256, 600 * mmap.PAGESIZE, np.uint8)
    touched = values.copy()
    pages.touch(touched.ctypes.data, 600, mmap.PAGESIZE)
    assert (touched == values).all()
