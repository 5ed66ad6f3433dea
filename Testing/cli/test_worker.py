"""The panels' worker, which needs no Slicer: its pipes, its reuse and Cancel."""

import os
import sys
import tempfile
import time

import nibabel
import numpy as np
import psutil
import pytest
from support.running import ROOT, on_windows

pytestmark = pytest.mark.skipif(
    on_windows and sys.version_info < (3, 12), reason="On Windows the worker needs Python 3.12, which Slicer has"
)


@pytest.fixture
def started(tmp_path, monkeypatch, scan, atlas_file):
    monkeypatch.setattr(sys, "path", [*sys.path, str(ROOT / "HierarchicalSeg")])
    from HierarchicalSegLib.logic import child
    from HierarchicalSegLib.logic.job import Job

    (tmp_path / "ü 脳").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "ü 脳"))

    def start(name="T1", scale=1):
        job, image = Job(), nibabel.load(scan)
        np.savez(job.folder / "scan.npz", voxels=scale * image.get_fdata().T, affine=image.affine)
        scans, options = [{"file": "scan.npz", "name": name}], {"atlas": str(atlas_file)}
        job.start("segment", method="label", scans=scans, options=options, images=[], norms=None)
        return job

    yield start
    child.dismiss()
    deadline = time.monotonic() + 10  # Windows closes a dead process's files a moment later.
    while os.listdir(tmp_path / "ü 脳") and time.monotonic() < deadline:
        time.sleep(0.05)
    assert os.listdir(tmp_path / "ü 脳") == []


def finished(job):
    try:
        job.wait()
        return job.reply(), job.log()
    finally:
        job.close()


def test_one_worker_does_one_job_after_another_and_each_has_its_own_log(started):
    from HierarchicalSegLib.errors import HierarchicalSegError

    reply, log = finished(first := started())
    assert "Fitting the atlas" in log
    with pytest.raises(HierarchicalSegError, match="脳: the image is constant"):
        finished(refused := started("脳", scale=0))
    assert finished(last := started())[0]["tables"] == reply["tables"]
    assert first.process is refused.process is last.process


def test_two_jobs_at_once_get_a_worker_each(started):
    first, second = started(), started()
    assert first.process is not second.process
    assert finished(first)[0]["tables"] == finished(second)[0]["tables"]
    assert first.process.poll() is not None


def test_cancel_ends_the_worker_and_the_next_job_gets_a_new_one(started):
    job = started()
    while job.progress()[0] == "Starting":
        assert not job.ended()
        time.sleep(0.01)
    family = [psutil.Process(job.process.pid), *psutil.Process(job.process.pid).children(recursive=True)]
    job.close()
    assert psutil.wait_procs(family, 20)[1] == []
    assert finished(started())[0]["segments"]


def test_the_worker_ends_and_clears_up_when_slicer_dies(started):
    job = started()
    job.process.stdin.close()
    assert job.process.wait(60) == 1
    assert not job.folder.exists()
    job.close()
