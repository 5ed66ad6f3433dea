"""A hard scan gives a good answer, or says that it could not. Benchmarks/whole_heads.py has many more."""

import nibabel
import numpy as np
import pytest
from scipy import ndimage
from support import phantom
from support.running import DATA, needs_data, voxels

import hierseg
from hierseg.core.volume import Volume
from hierseg.io.images.sitk import to_image

DEEP = [10, 49, 11, 50, 12, 51, 17, 53]


@pytest.fixture(scope="module")
def clean(head):
    return hierseg.label(head)


def like(head, data):
    return to_image(Volume(data.astype(np.float32), nibabel.load(head).affine))


@pytest.mark.parametrize(
    "make", [lambda r: r.random((60, 70, 60)), lambda r: ndimage.gaussian_filter(r.random((60, 70, 60)), 3)]
)
def test_what_is_no_head_is_refused_or_warned_of(make):
    try:
        warnings = hierseg.label(to_image(Volume(make(np.random.default_rng(0)), np.diag([3.0, 3, 3, 1])))).warnings
    except hierseg.InputError as error:
        warnings = [str(error)]
    assert any("head" in text for text in warnings)


def test_a_header_with_wrong_axes_is_warned_of(head):
    image = nibabel.load(head)
    result = hierseg.label(to_image(Volume(np.asarray(image.dataobj), image.affine[[1, 2, 0, 3]])))
    assert any("left from right" in text for text in result.warnings)
    assert result.volumes["Brain-Stem"] > 15_000


def test_a_large_lesion_is_warned_of_and_spares_the_other_side(head, clean):
    data = voxels(head)
    inside = ((np.indices(data.shape).T - (28, 56, 56)) ** 2).sum(axis=3).T < 13**2
    result = hierseg.label(like(head, np.where(inside & (voxels(clean) > 0), 35, data)))
    assert clean.warnings == []
    assert ["lesion" in text for text in result.warnings] == [True]
    assert phantom.dice(voxels(result), voxels(clean), DEEP[1::2]).min() > 0.9


def test_nan_outside_the_brain_gives_no_intracranial_volume(head, clean):
    result = hierseg.label(like(head, np.where(ndimage.binary_fill_holes(voxels(clean) > 0), voxels(head), np.nan)))
    assert phantom.dice(voxels(result), voxels(clean), DEEP).mean() > 0.95
    assert "Intracranial volume" in clean.volumes
    assert "Intracranial volume" not in result.volumes


@needs_data
def test_an_atlas_of_stripped_scans_keeps_out_of_the_scalp_and_still_votes(head, clean, tmp_path):
    train = DATA / "oasis/train"
    lines = [f"{n},{train}/{n}_T1.nii.gz,{train}/{n}_labels.nii.gz\n" for n in (1000, 1001)]
    (tmp_path / "two.csv").write_text("subject,image,labels\n" + "".join(lines))
    result = hierseg.label(head, atlas=hierseg.build_atlas(tmp_path / "two.csv", DATA / "oasis/labels.tsv"))
    found, cavity = voxels(result) > 0, ndimage.binary_dilation(voxels(clean) > 0)
    assert np.sum(found & ~cavity) < 0.003 * found.sum()
    assert np.mean(found[np.isin(voxels(clean), (2, 41, 3, 42))]) > 0.9
    assert result._record["quality"]["voting_scans"] == 2


@needs_data
def test_ct_is_refused():
    with pytest.raises(hierseg.InputError, match="no brain"):
        hierseg.label(DATA / "scans/ct_head.nii.gz")
