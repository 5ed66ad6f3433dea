import os
import subprocess
import sys
import sysconfig
import tarfile
from pathlib import Path

import pytest
from support.running import ROOT, rows

from hierseg import kernels

MODULES = "lib/Slicer-5.12/qt-scripted-modules"
LIBRARIES = {
    "5.10": ("numpy==2.0.2", "scipy==1.13.1", "SimpleITK==2.5.2"),
    "5.12": ("numpy==2.4.6", "scipy==1.17.1", "SimpleITK==2.5.5"),
}


def run(*command, **keywords):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **keywords)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def listing(folder):
    return sorted(
        path.relative_to(folder).as_posix()
        for path in folder.rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    )


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("archive")
    made = run(
        sys.executable,
        ROOT / "Utilities/package_extension.py",
        "--slicer",
        "5.12",
        "-o",
        folder,
        "--kernels",
        Path(kernels.__file__).parent,
    )
    with tarfile.open(made.strip()) as archive:
        archive.extractall(folder / "unpacked", filter="data")
    (top,) = (folder / "unpacked").iterdir()
    return top


@pytest.mark.parametrize("version", LIBRARIES)
def test_the_archive_labels_the_sample_with_only_what_slicer_brings(unpacked, tmp_path, version):
    command = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-compile", "--only-binary", ":all:"]
    if subprocess.run([*command, "--target", tmp_path / "site", *LIBRARIES[version]], capture_output=True).returncode:
        assert not os.environ.get("CI")
        pytest.skip(f"Slicer {version}'s versions of the libraries could not be installed")
    environment = {**os.environ, "PYTHONPATH": f"{unpacked / MODULES}{os.pathsep}{tmp_path / 'site'}"}
    run(sys.executable, "-S", "-m", "hierseg", "demo", "-o", "out", cwd=tmp_path, env=environment)
    assert (
        3500 < float(next(row for row in rows(tmp_path / "out/volumes.csv") if row["id"] == "17")["volume_mm3"]) < 6500
    )
    assert "nibabel" not in (tmp_path / "out/run.json").read_text("utf-8")
    assert "category Segmentation\n" in (unpacked / "share/Slicer-5.12/HierarchicalSeg.s4ext").read_text("utf-8")
    assert len({name.lower() for name in listing(unpacked)}) == len(listing(unpacked))


def test_a_slicer_that_is_too_old_is_refused(tmp_path):
    command = [sys.executable, ROOT / "Utilities/package_extension.py", "--slicer", "5.8", "-o", tmp_path]
    assert "5.10 or later" in subprocess.run(command, capture_output=True, text=True).stderr


def test_cmake_installs_the_files_of_the_archive(unpacked, tmp_path):
    tools = Path(sys.executable).parent
    environment = {**os.environ, "PATH": f"{tools}{os.pathsep}{os.environ['PATH']}"}
    options = [
        f"-DSlicer_DIR={ROOT / 'Testing/support/cmake'}",
        "-DHIERSEG_OPTIMISATION=-O0",  # These kernels are only listed, and optimising them takes over a minute.
        f"-DPYTHON_EXECUTABLE={sys.executable}",
        f"-DPYTHON_INCLUDE_DIR={sysconfig.get_path('include')}",
    ]
    for arguments in (
        ["-S", ROOT, "-B", "build", "-G", "Ninja", *options],
        ["--build", "build"],
        ["--install", "build", "--prefix", tmp_path / "top"],
    ):
        run(tools / "cmake", *arguments, cwd=tmp_path, env=environment)
    assert listing(tmp_path / "top") == listing(unpacked)


def test_importing_the_modules_loads_nothing_heavy(unpacked):
    script = """if True:
        import sys, types
        base = types.SimpleNamespace(ScriptedLoadableModule=object, ScriptedLoadableModuleWidget=object, ScriptedLoadableModuleTest=object)
        sys.modules.update({"slicer": types.ModuleType("slicer"), "slicer.ScriptedLoadableModule": base})
        sys.modules["slicer.i18n"] = types.SimpleNamespace(tr=str)
        sys.modules["vtk"] = types.ModuleType("vtk")  # Slicer has loaded it already
        import HierarchicalSeg, AtlasBuilder
        print([name for name in sys.modules if name.split(".")[0] in ("numpy", "scipy", "SimpleITK") or "kernels" in name])
    """
    assert run(sys.executable, "-c", script, cwd=unpacked / MODULES).strip() == "[]"
