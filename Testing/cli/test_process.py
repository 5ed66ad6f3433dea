"""The quick start of a process that segments one head."""

import mmap
import platform
import subprocess
import sys

import pytest

from hierseg.io.models.resources import sample_scan

PREPARED = """
import sys
from hierseg.cli.process import prepare

prepare("label", "T1.nii.gz", 1, None, True)
print("unittest" in sys.modules, "numpy.f2py.rules" in sys.modules)
from numpy.testing import assert_equal

assert_equal(1, 1)
print("unittest" in sys.modules)
"""


def test_numpys_tools_are_imported_only_when_they_are_used():
    done = subprocess.run([sys.executable, "-c", PREPARED], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["False", "False", "True"]


WITH_TWO_THREADS = """
import sys
from hierseg.cli.process import prepare

sys.setswitchinterval(0.004)
print(prepare("label", "T1.nii.gz", 2, None, False).source, round(sys.getswitchinterval(), 4))
"""


def test_the_atlas_is_read_and_threads_take_turns_as_before():
    done = subprocess.run([sys.executable, "-c", WITH_TWO_THREADS], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["shipped", "0.004"]


NEW_PAGES = """
import sys
from pathlib import Path
from hierseg.cli.process import prepare

prepare("label", sys.argv[1], 2, None, True)
import numpy

before = int(Path("/proc/self/statm").read_text().split()[1])
array = numpy.ones(400 << 20, numpy.uint8)
print(before, int(Path("/proc/self/statm").read_text().split()[1]) - before)
"""
with_glibc = pytest.mark.skipif(
    platform.libc_ver()[0] != "glibc", reason="only GNU's allocator is told to keep freed memory"
)


def megabytes(scan):
    """What a process holds when it is prepared for the scan, and what a large array then adds."""
    done = subprocess.run([sys.executable, "-c", NEW_PAGES, scan], capture_output=True, text=True, check=True)
    return [int(pages) * mmap.PAGESIZE >> 20 for pages in done.stdout.split()]


@with_glibc
def test_the_first_arrays_reuse_the_memory_that_was_cleared():
    held, added = megabytes(sample_scan())
    assert added < 20
    assert held < 900


@with_glibc
def test_little_memory_is_taken_for_a_small_scan(tmp_path):
    (tmp_path / "block.nii.gz").write_bytes(bytes(60_000))
    held, _ = megabytes(tmp_path / "block.nii.gz")
    assert held < 250
