import os
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.skipif(not os.environ.get("HIERSEG_SLICER"), reason="set HIERSEG_SLICER to the program that starts Slicer")
def test_the_panels_in_the_slicer_application():
    command = [sys.executable, Path(__file__).with_name("in_slicer.py"), os.environ["HIERSEG_SLICER"]]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout + done.stderr
