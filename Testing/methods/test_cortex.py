"""Cortical regions. test_surfaces.py has their thickness."""

import nibabel
import numpy as np
import pytest
from support import phantom
from support.running import DATA, needs_data, score, voxels

import hierseg


@pytest.fixture(scope="module")
def divided(head):
    return hierseg.label(head, cortex=True)


def test_regions_divide_the_cortex_and_leave_the_rest(head, divided):
    plain, named = voxels(hierseg.label(head).labels), voxels(divided.labels)
    assert np.array_equal(np.select([named > 2000, named > 1000], [42, 3], named), plain)
    assert len(np.unique(named[named > 1000])) == 62
    assert divided.names[1030] == "ctx-lh-superiortemporal"
    front, back, top, bottom = (np.argwhere(named == n).mean(axis=0) for n in (1027, 1011, 1024, 1009))
    assert front[1] > top[1] > back[1]
    assert top[2] > bottom[2] + 20


def test_coarse_voxels_get_volumes_and_no_thickness(head, divided, tmp_path):
    assert any("less exact" in warning for warning in divided.warnings)
    thick = nibabel.load(head).slicer[:, :, ::2]
    result = hierseg.label(
        phantom.save(np.asarray(thick.dataobj), tmp_path / "thick.nii.gz", thick.affine), surfaces=True
    )
    rows = result.tables["cortex.csv"]
    assert len(rows) == 62
    assert all(row["thickness_mm"] is None and row["volume_mm3"] > 0 for row in rows)
    assert sum("too coarse for cortical thickness" in warning for warning in result.warnings) == 1


@pytest.mark.parametrize("tree", ["temporal-lobe", "pohl"])
def test_the_papers_trees_find_the_gyrus_with_shipped_data(head, divided, tree):
    result = hierseg.parcellate(head, tree=tree)
    left = [n for n, name in result.names.items() if n == 1030 or name.lower() == "left superior temporal gyrus"]
    assert phantom.dice(np.isin(voxels(result.labels), left), voxels(divided.labels) == 1030)[0] > 0.85


def test_lobes_sum_their_regions(head):
    tables = hierseg.regions(head, cortex=True).tables
    regions = [row for row in tables["regions.csv"] if row["id"] > 1000]
    for column in ("grey_mm3", "white_mm3", "csf_mm3"):
        assert sum(row[column] for row in tables["lobes.csv"]) == pytest.approx(sum(row[column] for row in regions))
    assert min(row["grey_mm3"] for row in tables["lobes.csv"]) > 3000


def test_thick_slices_and_an_atlas_without_cortex_are_refused(head, tmp_path, training):
    thick = nibabel.load(head).slicer[:, :, ::3]
    with pytest.raises(hierseg.InputError, match="too thick for cortical regions"):
        hierseg.label(phantom.save(np.asarray(thick.dataobj), tmp_path / "thick.nii.gz", thick.affine), cortex=True)
    (tmp_path / "names.txt").write_text("".join(f"{n} Part-{n}\n" for n in np.unique(phantom.labels(9))[1:]))
    with pytest.raises(hierseg.InputError, match="no left and right cortex"):
        hierseg.label(head, atlas=hierseg.build_atlas(training[0], tmp_path / "names.txt"), cortex=True)


@needs_data
def test_regions_agree_with_manual_labels(tmp_path):
    result = hierseg.label(DATA / "cortex/test/04_T1.nii.gz", cortex=True)
    result.save(tmp_path)
    assert score("dkt", tmp_path / "labels.nii.gz", DATA / "cortex/test/04_labels.nii.gz")["dkt62"] > 0.82
    measured = [row["thickness_mm"] for row in result.tables["cortex.csv"] if not row["note"]]
    assert len(measured) == 62
    assert 2 < np.median(measured) < 4
