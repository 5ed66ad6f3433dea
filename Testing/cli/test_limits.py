"""Past a limit, a command refuses in one line and before it allocates: it has 3 GB of address space, except on Windows."""

import json
import zipfile

import nibabel
import numpy as np
import pytest
from support import phantom
from support.running import hierseg, limiting

from hierseg.core import limits


def huge_nifti(folder, scan):
    header = nibabel.Nifti1Header()
    header.set_data_shape((1000,) * 3)
    (folder / "huge.nii").write_bytes(header.binaryblock + bytes(100))
    return "label", folder / "huge.nii"


def huge_nrrd(folder, scan):
    (folder / "huge.nrrd").write_text(
        "NRRD0004\ntype: float\ndimension: 3\nsizes: 1000 1000 1000\nendian: little\nencoding: raw\n\n0000"
    )
    return "label", folder / "huge.nrrd"


def many_channels(folder, scan):
    return "label", *[scan] * (limits.CHANNELS + 1)


def deep_tree(folder, scan):
    node = {"name": "rest", "rest": True}
    for depth in range(limits.TREE_DEPTH + 1):
        node = {"name": f"node {depth}", "children": [node, {"name": f"leaf {depth}", "labels": [depth + 2]}]}
    (folder / "deep.json").write_text(json.dumps({"version": 1, "root": node}))
    return "parcellate", scan, "--tree", folder / "deep.json"


def huge_atlas(folder, scan):
    with zipfile.ZipFile(folder / "huge.hsatlas", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("prior_labels.npy", bytes(100))
        archive.getinfo("prior_labels.npy").file_size = limits.ATLAS_BYTES + 1
    return "label", scan, "--atlas", folder / "huge.hsatlas"


def many_labels(folder, scan):
    phantom.save(np.arange(1, 14**3 + 1, dtype=np.int32).reshape(14, 14, 14), folder / "a_labels.nii.gz")
    (folder / "table.csv").write_text("id,name\n" + "".join(f"{n},part {n}\n" for n in range(1, 14**3 + 1)))
    (folder / "train.csv").write_text("subject,labels\na,a_labels.nii.gz\n")
    return "atlas", "build", folder / "train.csv", "--labels", folder / "table.csv"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (huge_nifti, "the limit is 600,000,000"),
        (huge_nrrd, "the limit is 600,000,000"),
        (many_channels, "more than 6 scans"),
        (deep_tree, "deeper than 32"),
        (huge_atlas, "more than 4 GB"),
        (many_labels, "the limit is 2000"),
    ],
)
def test_past_a_limit(make, message, scan, tmp_path):
    done = hierseg(
        *make(tmp_path, scan),
        *("-o", tmp_path / "out", "--threads", 1),
        **limiting("AS", 3 << 30),
    )
    assert (done.returncode, done.stderr.count("\n")) == (2, 1), done.stderr
    assert message in done.stderr
    assert not (tmp_path / "out").exists()
