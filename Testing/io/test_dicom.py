import gzip
import os
import re
import shutil
import subprocess

import nibabel
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.dicom import classic, enhanced, screenshot

from hierseg import InputError
from hierseg.core.volume import canonical
from hierseg.io.images.volumes import read_scan, read_volume

DATA = np.random.default_rng(0).integers(1000, size=(12, 14, 40)).astype(np.int16)
TURN = Rotation.from_euler("xyz", (20, 5, 100), degrees=True).as_matrix()
AFFINE = nibabel.affines.from_matvec(TURN * [1, 1.5, 2], [90, -20, 30])
BACKWARDS = AFFINE @ np.diag([1, 1, -0.88, 1])  # its slices run against the normal


def assert_is(volume, data, affine):
    wanted = nibabel.as_closest_canonical(nibabel.Nifti1Image(data, affine))
    np.testing.assert_array_equal(canonical(volume).data, wanted.dataobj)
    np.testing.assert_allclose(canonical(volume).affine, wanted.affine, atol=5e-3)


@pytest.mark.parametrize("packed", [False, True])
def test_a_series_with_a_stray_file_and_a_copy(tmp_path, packed):
    classic(tmp_path, "first", DATA, AFFINE, packed=packed, RescaleSlope=2, RescaleIntercept=-5)
    (tmp_path / "notes.txt").write_text("stray")
    shutil.copy(tmp_path / "first0", tmp_path / "first0 (copy)")
    assert_is(read_volume(tmp_path), 2 * DATA - 5, AFFINE)


def test_several_series_are_listed_and_a_gap_is_named(tmp_path):
    classic(tmp_path, "first", DATA, AFFINE)
    classic(tmp_path, "gappy", DATA, AFFINE, skip=5)
    with pytest.raises(InputError, match=r"2 series.*#1") as error:
        read_volume(tmp_path)
    with pytest.raises(InputError, match="slice 6 is missing"):
        read_volume(tmp_path / ("#1" if "#1 gappy" in str(error.value) else "#2"))


def test_enhanced_frames_with_rounded_positions_own_slopes_and_phase(tmp_path):
    slopes = 1 + np.arange(40) % 3
    frames = [(DATA[..., k], k, int(slopes[k]), "MAGNITUDE") for k in range(40)]
    enhanced(tmp_path / "one.dcm", [(DATA[..., 0], k, 1, "PHASE") for k in range(40)] + frames, BACKWARDS, digits=2)
    for source in (tmp_path, tmp_path / "one.dcm"):
        assert_is(read_volume(source), (DATA * slopes).astype(np.int16), BACKWARDS)
    assert np.ptp(read_volume(tmp_path / "#2").data, axis=2).max() == 0
    enhanced(tmp_path / "one.dcm", frames[:9] + frames[10:], BACKWARDS, digits=2)
    with pytest.raises(InputError, match="is missing"):
        read_volume(tmp_path)


def test_two_echoes_of_one_series(tmp_path):
    for echo in (1, 2):
        classic(tmp_path, "both", DATA // echo, AFFINE, prefix=str(echo), EchoNumbers=echo, EchoTime=2 * echo)
    with pytest.raises(InputError, match=r"#1 both \(echo 1.*#2 both \(echo 2"):
        read_volume(tmp_path)
    assert_is(read_volume(tmp_path / "#2"), DATA // 2, AFFINE)


def test_a_nested_study_with_a_localiser_and_a_stray_image_in_the_series(tmp_path):
    classic(tmp_path / "ST1/SE1", "survey", DATA[..., :3], AFFINE)
    classic(tmp_path / "ST1/SE3", "T1", DATA, AFFINE)
    classic(tmp_path / "ST1/SE3", "T1", DATA[..., :1], AFFINE[:, [0, 2, 1, 3]], prefix="reference")
    (tmp_path / "DICOMDIR").write_bytes(bytes(128) + b"DICM")
    for source in (tmp_path, tmp_path / "DICOMDIR"):
        assert_is(read_volume(source), DATA, AFFINE)


def test_a_place_that_releases_count_differently_is_refused_and_a_name_is_offered(tmp_path):
    screenshot(tmp_path / "screen", "1.2.1")
    classic(tmp_path, "T1", DATA, AFFINE, series="1.2.2", SeriesNumber=5)
    classic(tmp_path, "T2", DATA // 2, AFFINE, series="1.2.3", SeriesNumber=None)
    with pytest.raises(InputError, match=r"#2 has stood for different series.*#series-5") as error:
        read_volume(tmp_path / "#2")
    (unnumbered,) = set(re.findall(r"#series-\w{6}", str(error.value)))
    for name, data in (("#1", DATA), ("#3", DATA // 2), ("#series-5", DATA), (unnumbered, DATA // 2)):
        assert_is(read_volume(tmp_path / name), data, AFFINE)


def test_the_folders_own_series_comes_before_those_below_it(tmp_path):
    classic(tmp_path, "top", DATA, AFFINE)
    classic(tmp_path / "other", "below", DATA // 2, AFFINE)
    assert_is(read_volume(tmp_path), DATA, AFFINE)


@pytest.mark.parametrize("packed", [False, True])
def test_monochrome1_is_inverted(tmp_path, packed):
    classic(tmp_path, "T1", DATA.astype(np.uint16), AFFINE, packed=packed, PhotometricInterpretation="MONOCHROME1")
    assert_is(read_volume(tmp_path), 65535 - DATA.astype(np.int32), AFFINE)


def test_zipped_files_and_the_contrast_that_the_header_gives(tmp_path):
    classic(tmp_path, "axial", DATA, AFFINE, InversionTime=2500, EchoTime=120)
    for path in list(tmp_path.iterdir()):
        path.with_suffix(".dcm.gz").write_bytes(gzip.compress(path.read_bytes()))
        path.unlink()
    assert_is(read_scan(tmp_path), DATA, AFFINE)
    assert read_scan(tmp_path).told.contrast == "FLAIR"


@pytest.mark.parametrize("affine", [AFFINE, BACKWARDS, AFFINE[[2, 0, 1, 3]]])
def test_the_geometry_is_that_of_dcm2niix(tmp_path, affine):
    if not shutil.which("dcm2niix") and not os.environ.get("CI"):
        pytest.skip("needs dcm2niix")
    classic(tmp_path / "in", "T1", DATA, affine)
    subprocess.run(
        ["dcm2niix", "-f", "theirs", "-z", "n", "-o", tmp_path, tmp_path / "in"], check=True, capture_output=True
    )
    theirs = nibabel.load(tmp_path / "theirs.nii")
    assert_is(read_volume(tmp_path / "in"), np.asarray(theirs.dataobj), theirs.affine)
