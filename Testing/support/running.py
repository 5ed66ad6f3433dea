"""Running the product as users do."""

import csv
import importlib.util
import json
import subprocess
import sys
from pathlib import Path

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk

ROOT = Path(__file__).resolve().parents[2]
DATA = ROOT.parent / "shared" / "data"
STORED = ROOT / "Testing" / "stored"
HIERSEG = [sys.executable, "-m", "hierseg"]
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="needs the scans in ../shared/data")

on_windows = sys.platform == "win32"


def limiting(kind, size):
    """Keywords for `hierseg` that limit one of the process's resources, such as "FSIZE". Windows cannot."""
    if on_windows:
        return {}
    import resource

    return {"preexec_fn": lambda: resource.setrlimit(getattr(resource, f"RLIMIT_{kind}"), (size, size))}


def hierseg(*arguments, **keywords):
    return subprocess.run([*HIERSEG, *map(str, arguments)], capture_output=True, text=True, timeout=600, **keywords)


def benchmark_module(name):
    """One of the files in Benchmarks that makes scans, and imports no other."""
    spec = importlib.util.spec_from_file_location(name, ROOT / "Benchmarks" / f"{name}.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def voxels(source):
    """Of a result, a SimpleITK image or a file, indexed i, j, k."""
    if isinstance(source, Path):
        return np.asanyarray(nibabel.load(source).dataobj)
    return sitk.GetArrayFromImage(getattr(source, "labels", source)).T


def rows(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def score(protocol, result, reference):
    command = [sys.executable, DATA.parent / "tools/score.py", protocol, result, reference]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
