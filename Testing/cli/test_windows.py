"""What differs on Windows. The tests that make sense elsewhere run there too."""

import os
import subprocess

import pytest
import SimpleITK as sitk
from support.running import HIERSEG, hierseg, on_windows, rows, voxels

from hierseg import InputError, save_tree
from hierseg.io.files.paths import reachable
from hierseg.io.images.sitk import to_image
from hierseg.io.images.volumes import read_volume

only_windows = pytest.mark.skipif(not on_windows, reason="only Windows keeps an open file from being replaced")
FOREIGN = "Gehirn ü 脳 мозг"


@only_windows
def test_a_result_that_another_program_holds_open_stays_whole(tmp_path, labelled, scan_t2, atlas_file):
    labelled.save(tmp_path, ["uncertainty"])
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    with (tmp_path / "volumes.csv").open():
        done = hierseg("label", scan_t2, "--atlas", atlas_file, "-o", tmp_path, "--progress", "lines")
        with pytest.raises(InputError, match=r"volumes\.csv: it is open in another program"):
            labelled.save(tmp_path)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "volumes.csv: it is open in another program" in done.stderr
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


@only_windows
def test_a_single_file_that_another_program_holds_open(tmp_path):
    tree = {
        "version": 2,
        "root": {"name": "All", "children": [{"name": "A", "labels": [2]}, {"name": "B", "rest": True}]},
    }
    save_tree(tree, tmp_path / "tree.json")
    with (tmp_path / "tree.json").open(), pytest.raises(InputError, match="open in another program"):
        save_tree(tree, tmp_path / "tree.json")
    assert os.listdir(tmp_path) == ["tree.json"]


@pytest.mark.parametrize("ending", [".nii.gz", ".nrrd", ".mha"])
@pytest.mark.parametrize("depth", [1, 20], ids=["short", "long"])
def test_a_scan_at_a_foreign_path(tmp_path, scan, ending, depth):
    folder = tmp_path.joinpath(*[FOREIGN] * depth)
    reachable(folder).mkdir(parents=True)
    sitk.WriteImage(to_image(read_volume(scan)), str(tmp_path / f"plain{ending}"))
    (tmp_path / f"plain{ending}").rename(reachable(folder / f"{FOREIGN}{ending}"))
    assert (read_volume(folder / f"{FOREIGN}{ending}").data == voxels(scan)).all()


@pytest.mark.parametrize("code_page", ["cp437", "cp1252", "cp932"])
def test_a_long_foreign_path_in_a_console_with_a_legacy_code_page(tmp_path, scan, atlas_file, labelled, code_page):
    folder = tmp_path.joinpath(*[FOREIGN] * 20)

    def run(source):
        command = [*HIERSEG, "label", source, "--atlas", atlas_file, "-o", folder]
        done = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": code_page})
        return done.returncode, done.stderr.decode(code_page)

    status, message = run(tmp_path / f"{FOREIGN}.nii")
    assert (status, message.count("\n"), "no such file" in message) == (2, 1, True)
    assert run(scan) == (0, "")
    found = {row["name"]: float(row["volume_mm3"]) for row in rows(reachable(folder) / "volumes.csv")}
    assert found == pytest.approx(labelled.volumes, abs=0.1)
