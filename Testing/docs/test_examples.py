"""Every example in the manual and in the public docstrings is run, in a folder that holds the files that they name."""

import doctest
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import nibabel
import numpy as np
import pytest
from support import phantom
from support.running import ROOT, rows, voxels

import hierseg

RUN_ELSEWHERE = (
    "python3 -m venv",  # the README's two commands install the package. .ci/run is the second, and test_demo ends the first
    "python Utilities/package_extension.py",  # test_packaging.py
    "python Utilities/build_shipped_data.py",  # it takes many minutes, and writes over the shipped atlases
    "from HierarchicalSeg import",  # test_logic.py, in Slicer's libraries
    "from AtlasBuilder import",
    "asegstats2table",  # it is FreeSurfer's
    ">>>",  # these are the docstrings' examples
)
EXAMPLES = [
    pytest.param(language, code, id=f"{page.stem}-{number}")
    for page in [ROOT / "README.md", *sorted(ROOT.glob("Docs/*.md"))]
    for number, (language, code) in enumerate(re.findall(r"```(\w*)\n(.*?)```", page.read_text("utf-8"), re.DOTALL), 1)
    if not code.startswith(RUN_ELSEWHERE)
]


@pytest.fixture(scope="module")
def files(head, tmp_path_factory):
    folder, random = tmp_path_factory.mktemp("examples"), np.random.default_rng(0)
    t1, affine = voxels(head).astype(np.float32), nibabel.load(head).affine
    first = hierseg.label(head)
    first.save(folder / "out")
    labels = voxels(first)

    def scan(name, values):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        phantom.save(np.abs(values + random.normal(0, 2, values.shape)).astype(np.int16), folder / name, affine)

    t2, flair = np.where(labels > 0, 170 - t1, t1 / 2), np.where(np.isin(labels, (2, 41, 7, 46)), 0.65 * t1, t1)
    for name in ("T1", "PET", "2024", "2026", "a_T1", "b_T1"):
        scan(f"{name}.nii.gz", t1)
    for name in ("FLAIR", "a_FLAIR", "b_FLAIR"):
        scan(f"{name}.nii.gz", flair)
    scan("T2.nii.gz", t2)
    phantom.save((labels == 12).astype(np.uint8), folder / "tumour.nii.gz", affine)
    shutil.copy(folder / "out/segmentation.seg.nrrd", folder / "corrected.seg.nrrd")
    shutil.copy(folder / "out/labels.nii.gz", folder / "tracing.nii.gz")

    phantom.training_set(folder)
    phantom.save(phantom.image(phantom.labels(9)), folder / "new_T1.nii.gz")
    phantom.save(labels * np.isin(labels, list(phantom.NAMES)), folder / "traced.nii.gz", affine)
    (folder / "traced.csv").write_text("subject,image,labels\none,T1.nii.gz,traced.nii.gz\n")
    (folder / "more.csv").write_text("subject,image,age,sex\nx,2024.nii.gz,50,F\ny,2026.nii.gz,60,M\n")

    people = [f"sub-0{n}\t{'ab'[n % 2]}\t{50 + n * n}\t{'FM'[n > 3]}\n" for n in range(1, 7)]
    for n in range(1, 7):
        scan(f"bids/sub-0{n}/ses-pre/anat/sub-0{n}_ses-pre_T1w.nii.gz", t1)
        scan(f"bids/sub-0{n}/ses-pre/anat/sub-0{n}_ses-pre_FLAIR.nii.gz", flair)
    (folder / "bids/participants.tsv").write_text("".join(["participant_id\tgroup\tage\tsex\n", *people]))
    (folder / "bids/dataset_description.json").write_text('{"Name": "Example", "BIDSVersion": "1.8.0"}')
    assert not hierseg.batch(folder / "bids", folder / "results").failed
    return folder


@pytest.fixture
def here(files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "here"))


@pytest.fixture
def slurm(monkeypatch):
    """A cluster in this process stands in for SLURM's."""
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as local:
        cluster = SimpleNamespace(scale=lambda jobs: None, scheduler_address=local.scheduler_address)
        monkeypatch.setitem(sys.modules, "dask_jobqueue", SimpleNamespace(SLURMCluster=lambda **_: cluster))
        yield


@pytest.mark.usefixtures("here")
@pytest.mark.parametrize(("language", "code"), EXAMPLES)
def test_an_example_of_the_manual(language, code, request):
    if "mricron" in code and not Path("/usr/share/mricron").is_dir():
        pytest.skip("needs Debian's mricron-data")
    if "SLURMCluster" in code:
        request.getfixturevalue("slurm")
    if language == "python":
        exec(code, {})
    elif language == "json":
        assert hierseg.parcellate("T1.nii.gz", tree=json.loads(code)).volumes["Hippocampus"] > 3000
    else:
        assert language == "sh"
        if not shutil.which("sh"):
            pytest.skip("needs a POSIX shell")
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        done = subprocess.run(["sh", "-ec", code], capture_output=True, text=True, env=os.environ | {"PATH": path})
        assert done.returncode == 0, done.stderr
    if "corrected.csv" in code:
        measured, automatic = (
            {row["name"]: row["volume_mm3"] for row in rows(name)} for name in ("corrected.csv", "out/volumes.csv")
        )
        assert float(measured["Left-Hippocampus"]) == float(automatic["Left-Hippocampus"])


@pytest.mark.usefixtures("here")
@pytest.mark.parametrize("name", sorted(set(hierseg.__all__) - {"__version__"}))
def test_the_example_of_a_docstring(name):
    if name == "with_norms":
        hierseg.build_norms("results", "norms.json")
    examples = doctest.DocTestParser().get_examples(getattr(hierseg, name).__doc__)
    assert examples
    exec("".join(example.source for example in examples), {"hierseg": hierseg})


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(ROOT.glob("Docs/*.md"))], ids=lambda page: page.name)
def test_no_example_escapes_by_being_indented(page):
    assert not re.findall(r"\n\n {4}\S.*", re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL))
