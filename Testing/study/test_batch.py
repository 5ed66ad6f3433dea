import contextlib
import shutil
import subprocess
import sys
import time

import nibabel
import numpy as np
import psutil
import pytest
from support import phantom
from support.running import HIERSEG, hierseg, rows

import hierseg as library
from hierseg.study.batch.outliers import robust_scores

SUBJECTS = ["007", "b", "=cmd()", "../<script>x</script>", "e", "f"]


@pytest.fixture(scope="module")
def study(tmp_path_factory, atlas_file):
    """A manifest, and the folder of an undisturbed batch of it."""
    folder = tmp_path_factory.mktemp("study")
    for n in range(len(SUBJECTS)):
        phantom.save(phantom.image(phantom.labels(20 + n), seed=n), folder / f"{n}.nii")
    lines = [f"{name};{n}.nii;{'AB'[n % 2]};{30 + n},5;{'FM'[n // 3]}\n" for n, name in enumerate(SUBJECTS)]
    (folder / "study.csv").write_text("Subject;Image;Group;Age;Sex\n" + "".join(lines), "utf-16")
    done = hierseg("batch", folder / "study.csv", "--atlas", atlas_file, "-o", folder / "calm")
    assert done.returncode == 0, done.stderr
    return folder / "study.csv", folder / "calm"


@contextlib.contextmanager
def started(*command):
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        yield process
    finally:
        with contextlib.suppress(psutil.NoSuchProcess):
            for own in (psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)):
                with contextlib.suppress(psutil.NoSuchProcess):
                    own.kill()
        process.wait()


def wait_for(test):
    deadline = time.monotonic() + 180
    while not test():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_the_table_and_hostile_names(study):
    manifest, calm = study
    table = rows(calm / "volumes.csv")
    assert [row["subject"] for row in table] == ["007", "b", "'=cmd()", *SUBJECTS[3:]]
    assert (table[0]["Group"], table[0]["Age"]) == ("A", "30,5")
    assert table[0]["Left hippocampus"] == next(
        row["volume_mm3"] for row in rows(calm / "007/volumes.csv") if row["id"] == "17"
    )
    assert len(list(calm.glob("*/labels.nii.gz"))) == len(list(manifest.parent.rglob("labels.nii.gz"))) == 6
    assert "<script>" not in (calm / "qc.html").read_text("utf-8")


def test_a_killed_worker_changes_nothing(study, atlas_file, tmp_path):
    dask, contact = (sys.executable, "-m", "dask"), tmp_path / "scheduler.json"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", contact]
    worker = [*dask, "worker", *local, "--nthreads", 1, "--no-nanny"]
    with started(*dask, "scheduler", *local, "--port", 0), started(*worker) as doomed, started(*worker):
        wait_for(lambda: contact.exists() and contact.read_text("utf-8").rstrip().endswith("}"))
        address = contact.read_text("utf-8").split('"address": "')[1].split('"')[0]
        with started(
            *HIERSEG, "batch", study[0], "--atlas", atlas_file, "-o", tmp_path / "out", "--scheduler", address
        ) as batch:
            wait_for(lambda: len(list(tmp_path.glob("out/*/run.json"))) >= 2)
            doomed.kill()
            assert batch.wait(300) == 0
    assert (tmp_path / "out/volumes.csv").read_bytes() == (study[1] / "volumes.csv").read_bytes()


def test_a_killed_batch_resumes_and_redoes_only_what_changed(study, atlas_file, tmp_path):
    for path in [study[0], *study[0].parent.glob("*.nii")]:
        shutil.copy(path, tmp_path)
    with started(*HIERSEG, "batch", tmp_path / "study.csv", "--atlas", atlas_file, "-o", tmp_path / "out"):
        wait_for(lambda: list(tmp_path.glob("out/*/run.json")))
    resumed = library.batch(tmp_path / "study.csv", tmp_path / "out", options={"atlas": atlas_file})
    assert resumed.skipped
    assert resumed.computed
    assert (tmp_path / "out/volumes.csv").read_bytes() == (study[1] / "volumes.csv").read_bytes()

    shutil.copy(tmp_path / "0.nii", tmp_path / "1.nii")
    (tmp_path / "4.nii").write_text("broken")
    done = hierseg("batch", tmp_path / "study.csv", "--atlas", atlas_file, "-o", tmp_path / "out", "--workers", 1)
    assert done.returncode == 1
    assert "1 computed, 4 already done, 1 failed" in done.stdout
    assert [row["subject"] for row in rows(tmp_path / "out/failures.csv")] == ["e"]
    assert rows(tmp_path / "out/volumes.csv")[4]["Left hippocampus"] == ""


def test_bids_in_and_derivatives_out_and_changed_settings(scan, atlas_file, tmp_path):
    (tmp_path / "sub-01/ses-a/anat").mkdir(parents=True)
    shutil.copy(scan, tmp_path / "sub-01/ses-a/anat/sub-01_ses-a_T1w.nii.gz")
    (tmp_path / "participants.tsv").write_text("participant_id\tage\nsub-01\t44\n")
    out = tmp_path / "derivatives/hierseg"
    for neighbours in ("off", "isotropic"):
        assert library.batch(tmp_path, out, options={"atlas": atlas_file, "neighbours": neighbours}).computed == [
            "sub-01_ses-a"
        ]
    assert nibabel.load(out / "sub-01/ses-a/anat/sub-01_ses-a_desc-hierseg_dseg.nii.gz").shape == phantom.SHAPE
    assert "derivative" in (out / "dataset_description.json").read_text("utf-8")
    assert rows(out / "volumes.csv")[0]["age"] == "44"


def test_outlying_volumes():
    volumes = np.random.default_rng(0).normal(1, 0.03, (12, 8)) * 4000
    volumes[3] *= 1.4
    volumes[5, 2] *= 0.5
    assert np.argwhere(np.abs(robust_scores(volumes)) > 3.5).tolist() == [[5, 2]]


def test_norms(study, labelled, scan, scan_t2, atlas, tmp_path):
    assert library.build_norms(study[1], tmp_path / "norms.json") == 6
    normed = library.with_norms(labelled, tmp_path / "norms.json", age=33, sex="F")
    normed.save(tmp_path / "out")
    table = rows(study[1] / "volumes.csv")
    fit = np.polynomial.Polynomial.fit(
        30.5 + np.arange(6), y := np.array([float(row["Left cortex"]) for row in table]), 1
    )
    z = (labelled.volumes["Left cortex"] - fit(33)) / np.sqrt(((y - fit(30.5 + np.arange(6))) ** 2).sum() / 4)
    assert float(next(row for row in rows(tmp_path / "out/volumes.csv") if row["id"] == "3")["z"]) == pytest.approx(
        z, abs=0.01
    )
    assert "Percentile" in (tmp_path / "out/report.html").read_text("utf-8")
    assert normed.warnings == []
    other = library.with_norms(library.label(scan_t2, atlas=atlas), tmp_path / "norms.json", age=np.int64(33))
    assert "T2 or PD scan" in other.warnings[0]
    with pytest.raises(library.InputError, match="its method is label"):
        library.with_norms(library.parcellate(scan, atlas=atlas), tmp_path / "norms.json")
    with pytest.raises(library.InputError, match="already holds"):
        library.build_norms(study[1], tmp_path / "norms.json", add=True)
    (tmp_path / "more").mkdir()
    shutil.copy(study[1] / "run.json", tmp_path / "more")
    header, *lines = (study[1] / "volumes.csv").read_text("utf-8").splitlines()
    (tmp_path / "more/volumes.csv").write_text("\n".join([header, *("new" + line for line in lines[:2])]))
    assert library.build_norms(tmp_path / "more", tmp_path / "norms.json", add=True) == 8


def test_a_second_manifest_adds_its_rows_and_norms_give_z_scores(study, scan, atlas_file, tmp_path):
    library.build_norms(study[1], tmp_path / "norms.json")
    shutil.copytree(study[1], tmp_path / "out")
    (tmp_path / "more.csv").write_text(f"subject,image,age\nnew,{scan},33\n")
    library.batch(tmp_path / "more.csv", tmp_path / "out", options={"atlas": atlas_file}, norms=tmp_path / "norms.json")
    assert rows(tmp_path / "out/volumes.csv")[:-1] == rows(study[1] / "volumes.csv")
    assert abs(float(rows(tmp_path / "out/z_scores.csv")[-1]["Left cortex"])) < 20


def test_validation_knows_nothing_of_the_left_out_subject(tmp_path):
    manifest, labels = phantom.training_set(tmp_path)
    marked = phantom.labels(1)
    marked[marked == 16] = 59
    phantom.save(marked, tmp_path / "s1_labels.nii.gz")
    labels.write_text(labels.read_text("utf-8") + "59\tOnly in the first\tWM\n")
    done = hierseg("atlas", "validate", manifest, "--labels", labels, "-o", tmp_path / "out", "--workers", 2)
    assert done.returncode == 0, done.stderr
    found = {(row["subject"], row["id"]): row for row in rows(tmp_path / "out/subjects.csv")}
    assert (float(found["s1", "59"]["result_mm3"]), float(found["s1", "59"]["signed_volume_difference"])) == (0, 1)
    assert float(next(row for row in rows(tmp_path / "out/validation.csv") if row["id"] == "17")["dice"]) > 0.85


def test_a_reader_rates_the_scans_from_the_keyboard_and_stats_takes_the_list(study, browse, tmp_path):
    page = browse(study[1] / "qc.html")
    assert page.locator("script").count() == 1
    assert page.get_by_text("../<script>x</script>", exact=True).count() == 1
    order = page.locator("tr[data-subject]").evaluate_all("rows => rows.map(row => row.dataset.subject)")
    for name in order[:-1]:
        page.keyboard.press("f" if name == "'=cmd()" else "p")
    page.keyboard.press("f")
    page.keyboard.press("u")
    with page.expect_download() as download:
        page.keyboard.press("s")
    download.value.save_as(tmp_path / "qc.csv")
    wanted = {name: "fail" if name == "'=cmd()" else "pass" for name in order[:-1]} | {order[-1]: ""}
    assert {row["subject"]: row["qc"] for row in rows(tmp_path / "qc.csv")} == wanted
    tally = page.locator("#tally").inner_text()
    page.reload()
    assert page.locator("#tally").inner_text() == tally == "4 passed, 1 failed, 1 not yet rated."

    done = hierseg(
        "stats", study[1] / "volumes.csv", "--by", "group", "--qc", tmp_path / "qc.csv", "-o", tmp_path / "s"
    )
    assert "for failing quality control: '=cmd()" in done.stdout
    assert f"which were kept: {order[-1]}" in done.stderr
    assert {row["n"] for row in rows(tmp_path / "s/stats.csv") if row["test"] == "anova"} == {"5"}
    page = browse(tmp_path / "s/report.html")
    assert page.locator("circle").count()
    assert page.locator("script").count() == 0
    assert browse(study[1] / "b/report.html").get_by_text("Hippocampus", exact=True).count() == 1
