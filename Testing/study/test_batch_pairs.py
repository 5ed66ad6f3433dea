"""Every pair of a batch's options works, or is refused in one line before any work is done."""

import shutil

import numpy as np
import pytest
from support import phantom
from support.pairs import covering, refusal
from support.running import rows

import hierseg
from hierseg.cli.parser import make_parser


@pytest.fixture(scope="module")
def bids(truth, scan_t2, tmp_path_factory):
    root = tmp_path_factory.mktemp("bids")
    for seed, (person, visit) in enumerate(np.ndindex(3, 2)):
        (folder := root / f"sub-{person}/ses-{visit}/anat").mkdir(parents=True)
        phantom.save(phantom.image(truth, seed=seed), folder / f"sub-{person}_ses-{visit}_acq-a_T1w.nii.gz")
        shutil.copy(scan_t2, folder / f"sub-{person}_ses-{visit}_T2w.nii.gz")
    return root


def test_pairs_of_a_batch(bids, atlas_file, tmp_path):
    hierseg.batch(bids, tmp_path / "controls", options={"atlas": atlas_file}, sessions=["0"], workers=1)
    hierseg.build_norms(tmp_path / "controls", tmp_path / "norms.json")
    values = {
        "method": ["parcellate"], "fusion": ["off"], "also": [["uncertainty"], ["lesion_probability"]], "participants": [["1"]],
        "sessions": [["1"]], "acquisitions": [["a"]], "channels": [["T2w"]], "norms": [tmp_path / "norms.json"], "visits": [True],
    }  # fmt: skip

    def run(given, progress=None, name="refused"):
        keywords = {key: value for key, value in given.items() if key != "fusion"}
        options = {"atlas": atlas_file, "fusion": given.get("fusion", "patches")}
        return hierseg.batch(bids, tmp_path / name, options=options, workers=1, progress=progress, **keywords)

    for number, given in enumerate(covering(values, lambda own: refusal(run, own))):
        print(given)
        done, out = run(given, name=str(number)), tmp_path / str(number)
        assert (done.failed, len(rows(out / "volumes.csv"))) == ({}, len(done.computed))
        assert (out / "z_scores.csv").exists() == ("norms" in given)
        assert (out / "sub-1/sub-1_visits_hierseg/change.csv").exists() == ("visits" in given)


def test_the_flags_of_other_bids_apps():
    assert (
        make_parser().parse_args(["bids", "in", "out", "participant", "--n_cpus", "2", "--skip_bids_validator"]).threads
        == 2
    )
