"""Scans that lack a part of the brain, or have lost its size."""

import nibabel
import numpy as np
import pytest
from scipy import ndimage
from support.running import voxels

import hierseg
from hierseg.io.images.volumes import read_scan


@pytest.fixture(scope="module")
def scan(head):
    return read_scan(head)


@pytest.fixture(scope="module")
def whole(head):
    """Its header says that it lies in MNI space."""
    image = nibabel.load(head)
    image.header.set_sform(image.affine, "mni")
    return hierseg.label(image)


def by_id(result):
    return {row["id"]: row for row in result.tables["volumes.csv"]}


def test_a_scan_in_template_space_gets_a_note(whole, tmp_path):
    assert "not the person's own" in by_id(whole)[None]["note"]
    whole.save(tmp_path)
    assert "normalised to a template" in (tmp_path / "report.html").read_text("utf-8")
    assert not any(row["cut"] == "yes" for row in by_id(whole).values())


def test_defacing_that_takes_brain_is_warned_of_and_marked(scan, whole):
    _, y, z = np.indices(scan.data.shape)
    wedge = y - z >= np.sort((y - z)[np.isin(voxels(whole), (2, 3, 41, 42))])[-25_000 // 8]
    result = hierseg.label(scan.like(scan.data * ~wedge), cortex=True)
    cut = {number for number, row in by_id(result).items() if row["cut"] == "yes"}
    assert cut >= {1012, 2012, 1014, 2014}
    assert not cut & {1024, 2011, 17, 8}
    assert sum("was cut out of" in warning for warning in result.warnings) == 1


@pytest.mark.parametrize("gone", [(7, 8, 46, 47), (7, 8, 46, 47, 15, 16)])
def test_a_missing_cerebellum_is_marked_as_absent(scan, whole, gone):
    kept = ndimage.binary_dilation(np.isin(voxels(whole), (0, 24, *gone), invert=True))
    kept = ndimage.binary_fill_holes(kept & ~np.isin(voxels(whole), gone))
    found, before = by_id(hierseg.label(scan.like(scan.data * kept))), by_id(whole)
    assert {n for n, row in found.items() if row["note"] == "absent from the scan" and row["cut"] == "yes"} == set(gone)
    assert found[2]["volume_mm3"] == pytest.approx(before[2]["volume_mm3"], rel=0.06)
    assert (found[3]["cut"], found[17]["cut"]) == ("no", "no")
    assert found[24]["cut"] == "yes", "stripping took the fluid around the brain"


def test_a_scan_of_one_hemisphere_has_the_other_marked(scan, whole):
    left = [number for number, name in whole.names.items() if name.startswith("Left")]
    kept = ndimage.binary_fill_holes(ndimage.binary_dilation(np.isin(voxels(whole), left)))
    result = hierseg.label(scan.like(scan.data * kept))
    found = by_id(result)
    assert [found[number]["cut"] for number in (41, 42, 49, 53, 2, 17)] == ["yes"] * 4 + ["no"] * 2
    assert found[2]["volume_mm3"] == pytest.approx(by_id(whole)[2]["volume_mm3"], rel=0.06)
    assert "shows only the left hemisphere" in " ".join(result.warnings)
    assert [found[number]["volume_mm3"] for number in (41, 49, 60)] == [0, 0, 0]
    assert (found[14]["cut"], found[49]["note"]) == ("yes", "absent from the scan")
