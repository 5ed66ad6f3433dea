import json
import shutil

import pytest
from support.running import hierseg as shell
from support.running import rows

import hierseg
from hierseg.core.run import running
from hierseg.io.bids import Selection, read_bids


def dataset(folder, *names, content=None):
    for name in names:
        anatomy = folder.joinpath(*(part for part in name.split("_") if part[:4] in ("sub-", "ses-")), "anat")
        anatomy.mkdir(parents=True, exist_ok=True)
        shutil.copy(content, anatomy / f"{name}.nii.gz") if content else (anatomy / f"{name}.nii.gz").touch()
    return folder


def test_the_sessions_values_win_and_the_scans_identity_stays(tmp_path):
    dataset(tmp_path, "sub-01_ses-1_T1w", "sub-01_ses-2_T1w", "sub-02_UNIT1")
    (tmp_path / "participants.tsv").write_text("participant_id\tsession\tage\nsub-01\tx\t29\nsub-2\ty\t20\n")
    (tmp_path / "sub-01/sub-01_sessions.tsv").write_text("session_id\tage\nses-1\tn/a\nses-2\t39\n")
    with running() as run:
        first, second, third = read_bids(tmp_path, Selection())
    assert [(own.columns["session"], own.columns["age"]) for own in (first, second)] == [
        ("ses-1", "29"),
        ("ses-2", "39"),
    ]
    assert third.columns == {"participant_id": "sub-02", "contrast": "UNIT1"}
    assert "sub-2" in run.warnings[0]


def test_filters_channels_and_a_pipelines_folder(tmp_path):
    dataset(tmp_path, "sub-1_ses-a_acq-x_T1w", "sub-1_ses-a_acq-y_T1w", "sub-1_ses-a_FLAIR", "sub-1_ses-b_T1w")
    dataset(tmp_path, "sub-2_desc-preproc_T1w", "sub-2_space-MNI152NLin2009cAsym_desc-preproc_T1w")
    (only,) = read_bids(tmp_path, Selection(["1"], ["ses-a"], ["y"], ["FLAIR"]))
    assert [path.name for path in only.images] == ["sub-1_ses-a_acq-y_T1w.nii.gz", "sub-1_ses-a_FLAIR.nii.gz"]
    assert [own.subject for own in read_bids(tmp_path, Selection(["sub-2"]))] == ["sub-2"]
    with pytest.raises(hierseg.InputError, match="no sub-3"):
        read_bids(tmp_path, Selection(["3"]))


def test_participants_run_apart_share_a_table_and_a_failure_loses_its_derivative(scan, atlas_file, tmp_path):
    source, out = dataset(tmp_path / "in", "sub-1_T1w", "sub-2_T1w", content=scan), tmp_path / "out"
    for label in "12":
        assert (
            shell("bids", source, out, "participant", "--participant-label", label, "--atlas", atlas_file).returncode
            == 0
        )
    assert [(row["subject"], row["measured_contrast"]) for row in rows(out / "volumes.csv")] == [
        ("sub-1", "T1"),
        ("sub-2", "T1"),
    ]
    assert json.loads((out / "run.json").read_text("utf-8"))["warnings"] == []
    stats = [line.split() for line in (out / "sub-1/anat/sub-1_hierseg/aseg.stats").read_text("utf-8").splitlines()]
    (hippocampus,) = (line for line in stats if line[1:2] == ["17"])
    assert hippocampus[3:5] == [rows(out / "volumes.csv")[0]["Left hippocampus"], "Left-hippocampus"]
    assert float(hippocampus[5]) == pytest.approx(170, abs=10)

    (source / "sub-2/anat/sub-2_T1w.nii.gz").write_text("broken")
    assert list(hierseg.batch(source, out, options={"atlas": atlas_file}, workers=1).failed) == ["sub-2"]
    assert [path.name for path in out.rglob("*_dseg.nii.gz")] == ["sub-1_desc-hierseg_dseg.nii.gz"]
