import gzip
from functools import partial

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
from scipy.spatial.transform import Rotation
from support.running import on_windows

from hierseg import InputError
from hierseg.core.run import running
from hierseg.core.volume import Volume
from hierseg.io.images import volumes
from hierseg.io.images.sitk import to_image
from hierseg.io.images.volumes import read_volume, write_volume

ODD_NAME = "b ü'脳.nii" if on_windows else "b ü'\"脳.nii"  # Windows forbids the double quote.
DATA = np.random.default_rng(0).integers(1000, size=(12, 14, 16)).astype(np.int16)
AFFINE = nibabel.affines.from_matvec(
    Rotation.from_euler("xyz", (20, 5, 100), degrees=True).as_matrix() * [1, 1.5, 2], [900, -20, 30]
)


def nifti(path, change=lambda header: None, kind=nibabel.Nifti1Image, data=DATA):
    image = kind(data, AFFINE)
    image = kind(data, None, image.header)
    change(image.header)
    nibabel.save(image, path)


def in_units(name, per_mm, header):
    header.set_sform(np.diag([per_mm, per_mm, per_mm, 1]) @ AFFINE)
    header["pixdim"][1:4] *= per_mm
    header.set_xyzt_units(name)


def with_slope(path):
    image = nibabel.Nifti1Image(4 * (DATA + 7), AFFINE)
    image.header.set_slope_inter(0.25, -7)
    nibabel.save(image, path)


def qform_only(header):
    header.set_qform(AFFINE, 1)
    header["sform_code"] = 0


def by_itk(path):
    sitk.WriteImage(to_image(Volume(DATA, AFFINE)), path)


FORMS = {
    "a.nii.gz": nifti,
    ODD_NAME: nifti,
    "UPPER.NII.GZ": lambda path: path.write_bytes(gzip.compress(nibabel.Nifti1Image(DATA, AFFINE).to_bytes())),
    "unpacked.nii.gz": lambda path: path.write_bytes(nibabel.Nifti1Image(DATA, AFFINE).to_bytes()),
    "two.nii": lambda path: nifti(path, kind=nibabel.Nifti2Image),
    "pair.hdr": lambda path: nifti(path, kind=nibabel.Nifti1Pair),
    "frame.nii": lambda path: nifti(path, data=DATA[..., None]),
    "metres.nii": lambda path: nifti(path, partial(in_units, "meter", 1e-3)),
    "microns.nii": lambda path: nifti(path, partial(in_units, "micron", 1e3)),
    "slope.nii": with_slope,
    "qform.nii": lambda path: nifti(path, qform_only),
    "big.nii": lambda path: nibabel.save(nibabel.Nifti1Image(DATA, AFFINE, nibabel.Nifti1Header(endianness=">")), path),
    "a.mgz": lambda path: nibabel.save(nibabel.MGHImage(DATA, AFFINE), path),
    **dict.fromkeys(("a.nrrd", "a.nhdr", "a.mha", "a.mhd"), by_itk),
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_volume_and_is_written_back_in_place(name, tmp_path):
    FORMS[name](tmp_path / name)
    with running() as run:
        volume = read_volume(tmp_path / name)
    np.testing.assert_array_equal(volume.data, DATA)
    np.testing.assert_allclose(volume.affine, AFFINE, atol=1e-3)
    assert run.warnings == []
    write_volume(volume, tmp_path / "out.nii.gz")
    np.testing.assert_allclose(read_volume(tmp_path / "out.nii.gz").affine, AFFINE, atol=1e-3)
    assert volumes._read_by_itk(tmp_path / "out.nii.gz", ".nii").same_grid(volume)


@pytest.mark.parametrize("shear", [1e-4, 0.01])
def test_a_sheared_sform_is_kept_and_itk_opens_what_we_write(shear, tmp_path):
    sheared = AFFINE @ (np.eye(4) + shear * np.eye(4, k=1) * [1, 1, 1, 0])
    nifti(tmp_path / "a.nii", lambda header: header.set_sform(sheared))
    write_volume(read_volume(tmp_path / "a.nii"), tmp_path / "out.nii.gz")
    np.testing.assert_allclose(nibabel.load(tmp_path / "out.nii.gz").affine, sheared, atol=1e-4)
    np.testing.assert_allclose(volumes._read_by_itk(tmp_path / "out.nii.gz", ".nii").affine, sheared, atol=0.03)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda header: header.set_qform(np.eye(4), 1), "disagree"),
        (lambda header: header.set_sform(AFFINE, 0), "left from right"),
    ],
)
def test_doubtful_headers_are_warned_of(tmp_path, change, message):
    nifti(tmp_path / "a.nii", change)
    with running() as run:
        read_volume(tmp_path / "a.nii")
    assert message in run.warnings[0]


def test_an_mgz_file_with_notes_after_its_voxels(tmp_path):
    """As FreeSurfer writes them. The reader goes back to the voxels from the midst of a long packed stream."""
    random = np.random.default_rng(0)
    data = random.integers(40, size=(128, 128, 128), dtype=np.uint8)
    (tmp_path / "a.mgz").write_bytes(gzip.compress(nibabel.MGHImage(data, AFFINE).to_bytes() + random.bytes(20_000), 1))
    np.testing.assert_array_equal(read_volume(tmp_path / "a.mgz").data, data)


@pytest.mark.parametrize("with_nibabel", [True, False])
@pytest.mark.parametrize("name", ["a.nii.gz", ODD_NAME, "a.nrrd", "a.mha", "a.mgz"])
def test_a_file_cut_short_is_refused_in_one_line(name, with_nibabel, tmp_path, monkeypatch, capfd):
    monkeypatch.setattr(volumes, "_has_nibabel", lambda: with_nibabel)
    FORMS[name](tmp_path / name)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-900])
    with pytest.raises(InputError, match="cut short") as error:
        read_volume(tmp_path / name)
    assert "\n" not in str(error.value)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("with_mat", [True, False])
def test_analyze(tmp_path, with_mat):
    nibabel.Spm2AnalyzeImage(DATA, AFFINE).to_filename(tmp_path / "a.img")
    if not with_mat:
        (tmp_path / "a.mat").unlink()
    with running() as run:
        volume = read_volume(tmp_path / "a.hdr")
    np.testing.assert_array_equal(volume.data, DATA)
    assert np.allclose(volume.affine, AFFINE, atol=1e-3) == with_mat
    assert ["left from right" in text for text in run.warnings] == [True] * (not with_mat)


@pytest.mark.parametrize(
    ("name", "message"), [("a.mnc", "MINC.*mnc2nii"), ("a.PAR", "PAR/REC.*dcm2niix"), ("a+orig.BRIK.gz", "AFNI")]
)
def test_other_formats_are_named(tmp_path, name, message):
    (tmp_path / name).write_bytes(b"some content")
    with pytest.raises(InputError, match=message):
        read_volume(tmp_path / name)


def test_a_grey_scan_in_colour_and_a_nibabel_image(tmp_path):
    grey = (DATA // 4).astype(np.uint8)
    colours = np.stack([grey] * 3, axis=3)
    nibabel.save(nibabel.Nifti1Image(colours.view([(c, "u1") for c in "RGB"])[..., 0], AFFINE), tmp_path / "a.nii")
    for source in (
        tmp_path / "a.nii",
        sitk.GetImageFromArray(colours.transpose(2, 1, 0, 3)),
        nibabel.Nifti1Image(grey, AFFINE),
    ):
        np.testing.assert_array_equal(read_volume(source).data, grey)
    np.testing.assert_allclose(read_volume(nibabel.Nifti1Image(grey, AFFINE)).affine, AFFINE, atol=1e-4)
    colours[..., 1] = 0
    with pytest.raises(InputError, match="vector"):
        read_volume(sitk.GetImageFromArray(colours))
