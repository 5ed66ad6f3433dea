"""The quick start of a process that segments one head."""

import subprocess
import sys

PREPARED = """
import sys
from hierseg.cli.process import prepare

prepare("label", "T1.nii.gz", 1, None, True)
print("unittest" in sys.modules, "numpy.f2py.rules" in sys.modules, "scipy.special" in sys.modules)
from numpy.testing import assert_equal

assert_equal(1, 1)
print("unittest" in sys.modules)
from scipy import ndimage

print(*ndimage.rotate([[1, 2], [3, 4]], 90).ravel())
"""


def test_slow_parts_of_numpy_and_scipy_are_imported_only_when_they_are_used():
    done = subprocess.run([sys.executable, "-c", PREPARED], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["False", "False", "False", "True", "2", "4", "1", "3"]


WITH_TWO_THREADS = """
import sys
from hierseg.cli.process import prepare

sys.setswitchinterval(0.004)
print(prepare("label", "T1.nii.gz", 2, None, False).source, round(sys.getswitchinterval(), 4))
"""


def test_the_atlas_is_read_and_threads_take_turns_as_before():
    done = subprocess.run([sys.executable, "-c", WITH_TWO_THREADS], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["shipped", "0.004"]
