import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import nibabel
import numpy as np
import pytest
from support import phantom
from support.running import HIERSEG, hierseg, limiting, on_windows, rows, voxels

from hierseg import InputError, label
from hierseg.api.catalogue import METHODS
from hierseg.io.files import output

FILES = {"labels.nii.gz", "segmentation.seg.nrrd", "volumes.csv", "aseg.stats", "run.json", "report.html"}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def result_of(folder):
    """Without the times, which differ from one saving to the next."""
    found = contents(folder)
    return found | {"run.json": json.loads(found["run.json"]) | {"seconds": None}, "report.html": None}


def test_demo(tmp_path):
    done = hierseg("demo", "-o", "out", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert set(os.listdir(tmp_path / "out")) == FILES
    volumes = {row["name"]: float(row["volume_mm3"]) for row in rows(tmp_path / "out/volumes.csv")}
    assert 3500 < volumes["Left-Hippocampus"] < 6500
    assert 1.6e6 < volumes["Intracranial volume"] < 2.2e6
    assert json.loads((tmp_path / "out/run.json").read_text("utf-8"))["warnings"] == []


def test_the_atlas_can_be_read_before_the_slow_imports():
    code = "import sys, hierseg.io.models.shipped_atlas as own; own.shipped_atlas().class_priors; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "numpy" in loaded
    assert not {"scipy.ndimage", "nibabel"} & set(loaded)


def test_the_shipped_atlas_is_credited_and_holds_no_intensities():
    lines = hierseg("atlas", "info").stdout
    assert all(text in lines for text in ("SynthSeg", "subjects: 20", "channels: 0", "17  Left-Hippocampus"))


@pytest.mark.parametrize(
    ("data", "message"),
    [(None, "no such file"), (np.ones((30, 30, 30)), "constant"), (np.arange(54_000.0).reshape(30, 30, 30, 2), "4-D")],
)
def test_bad_input_gets_one_line_and_leaves_the_earlier_result(tmp_path, labelled, data, message):
    labelled.save(tmp_path / "out")
    before = contents(tmp_path / "out")
    if data is not None:
        phantom.save(data, tmp_path / "bad.nii")
    done = hierseg("label", tmp_path / "bad.nii", "-o", tmp_path / "out")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "bad.nii" in done.stderr
    assert message in done.stderr
    assert contents(tmp_path / "out") == before


def test_a_warning_reaches_terminal_record_and_report(tmp_path, scan, atlas_file):
    image = nibabel.Nifti1Image(voxels(scan), None)
    image.header.set_zooms([phantom.MM] * 3)
    name = "&lt;b&gt;.nii" if on_windows else "<b>.nii"  # Windows forbids < in a name.
    nibabel.save(image, tmp_path / name)
    done = hierseg("label", tmp_path / name, "--atlas", atlas_file, "-o", tmp_path / "out", "--uncertainty")
    report = (tmp_path / "out/report.html").read_text("utf-8")
    for text in (done.stderr, (tmp_path / "out/run.json").read_text("utf-8"), report[: report.index("<img")]):
        assert "cannot tell left from right" in text
    assert name not in report
    assert (tmp_path / "out/uncertainty.nii.gz").exists()


@pytest.mark.skipif(on_windows, reason="Windows cannot send Ctrl-C to one process alone")
def test_ctrl_c_stops_cleanly(tmp_path):
    with subprocess.Popen([*HIERSEG, "demo", "-o", tmp_path / "out", "--progress", "lines"], stderr=subprocess.PIPE, text=True,
                          preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) as process:  # fmt: skip
        next(line for line in process.stderr if "Finding" in line)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 1
    assert os.listdir(tmp_path) == []


@pytest.mark.skipif(on_windows, reason="Windows cannot limit the size of a process's files")
def test_a_full_disk_leaves_the_earlier_result(tmp_path, labelled, scan_t2, atlas_file):
    labelled.save(tmp_path)
    before = contents(tmp_path)
    done = hierseg(
        "label",
        scan_t2,
        "--atlas",
        atlas_file,
        "-o",
        tmp_path,
        **limiting("FSIZE", 20_000),
    )
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert contents(tmp_path) == before


def test_only_our_own_files_are_replaced(tmp_path, labelled):
    (tmp_path / "notes.txt").write_text("mine")
    labelled.save(tmp_path, ["uncertainty"])
    labelled.save(tmp_path)
    assert set(os.listdir(tmp_path)) == FILES | {"notes.txt"}
    assert "is an input" in hierseg("label", tmp_path / "labels.nii.gz", "-o", tmp_path).stderr
    (tmp_path / "run.json").unlink()
    with pytest.raises(InputError, match="not part of an earlier result"):
        labelled.save(tmp_path)


def test_a_result_that_was_ready_is_finished_by_the_next_run(tmp_path, labelled):
    labelled.save(tmp_path / "new")
    (tmp_path / "out").mkdir()
    (tmp_path / "new").rename(tmp_path / "out" / output._READY)
    with pytest.raises(KeyError), output.result_folder(tmp_path / "out"):
        raise KeyError
    assert set(os.listdir(tmp_path / "out")) == FILES


def test_two_runs_into_one_folder_leave_one_whole_result(tmp_path, labelled, scan_t2, atlas):
    other = label(scan_t2, atlas=atlas)
    labelled.save(tmp_path / "first", ["uncertainty"])
    other.save(tmp_path / "second")
    with ThreadPoolExecutor(2) as pool:
        for _ in range(3):
            runs = (
                pool.submit(labelled.save, tmp_path / "out", ["uncertainty"]),
                pool.submit(other.save, tmp_path / "out"),
            )
            assert [run.exception() for run in runs] == [None, None]
            assert result_of(tmp_path / "out") in (result_of(tmp_path / "first"), result_of(tmp_path / "second"))


def test_a_kill_while_writing_leaves_the_earlier_result(tmp_path, labelled, scan_t2, atlas_file):
    labelled.save(tmp_path)
    before = contents(tmp_path)
    with subprocess.Popen(
        [*HIERSEG, "label", scan_t2, "--atlas", atlas_file, "-o", tmp_path, "--probabilities"]
    ) as process:
        while process.poll() is None and not any(tmp_path.glob(output._STAGING + "*/*")):
            time.sleep(0.002)
        process.kill()
    assert process.returncode == (1 if on_windows else -signal.SIGKILL)
    assert {name: (tmp_path / name).read_bytes() for name in FILES} == before
    labelled.save(tmp_path)
    assert set(os.listdir(tmp_path)) == FILES


@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
def test_the_shell_and_the_panel_have_the_functions_defaults(method):
    defaults = getattr(sys.modules["hierseg"], method.name).__kwdefaults__
    assert {option.name: option.default for option in method.options}.items() <= defaults.items()


def test_a_name_that_the_terminal_cannot_show(tmp_path, labelled, scan):
    labelled.save(tmp_path)
    table = tmp_path / "volumes.csv"
    table.write_text(table.read_text("utf-8").replace("Brain stem", "Tronc cérébral"), "utf-8")
    done = hierseg("measure", tmp_path / "labels.nii.gz", scan, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert r"Tronc c\xe9r\xe9bral" in done.stdout


def test_compare_and_measure(tmp_path):
    a, b = np.zeros((2, 20, 20, 20), np.uint8)
    a[5:6, 4:12, 4:12], b[7:8, 4:12, 4:12], a[12:16, :4, :4], b[12:14, :4, :4] = 1, 1, 2, 2
    paths = [phantom.save(data, tmp_path / f"{n}.nii", np.diag([2.0, 1, 1, 1])) for n, data in enumerate((a, b))]
    (tmp_path / "c.csv").write_text(hierseg("compare", *paths).stdout)
    plane, block = rows(tmp_path / "c.csv")
    assert (float(plane["dice"]), float(plane["mean_surface_distance_mm"])) == (0, 4)
    assert (float(block["dice"]), float(block["volume_difference_percent"])) == pytest.approx((2 / 3, 200 / 3))

    coarse = nibabel.affines.from_matvec(np.diag([4.0, 2, 2]), [1, 0.5, 0.5])
    ramp = np.indices((10, 10, 10))[0].astype(np.float32)
    (tmp_path / "m.csv").write_text(
        hierseg("measure", paths[0], phantom.save(ramp, tmp_path / "pet.nii", coarse)).stdout
    )
    assert [(float(row["mean"]), float(row["sd"])) for row in rows(tmp_path / "m.csv")] == [(2, 0), (6.5, 0.5)]
    (tmp_path / "t.csv").write_text(
        hierseg("measure", paths[0], phantom.save(ramp[..., None] * [1, 3], tmp_path / "t.nii", coarse)).stdout
    )
    assert [float(row["2"]) for row in rows(tmp_path / "t.csv")] == [6.5, 19.5]


def test_an_edited_tree_is_not_written_over(tmp_path):
    path = tmp_path / "tree.json"
    for name in ("whole-brain", "tissues"):
        assert hierseg("tree", "write", "--tree", name, "-o", path).returncode == 0
    path.write_text(edited := path.read_text("utf-8").replace("Grey matter", "Mine"))
    assert "--force" in hierseg("tree", "write", "-o", path).stderr
    assert path.read_text("utf-8") == edited
    assert hierseg("tree", "write", "--tree", path, "-o", path).returncode == 0
    assert "Mine" in path.read_text("utf-8")
