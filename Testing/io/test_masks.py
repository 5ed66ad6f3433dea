"""Masks as programs leave them, and what a scan's name says of its contrast."""

import numpy as np
import pytest
from scipy import ndimage

from hierseg import InputError
from hierseg.core.run import running
from hierseg.core.volume import Volume
from hierseg.io.images.contrast_hints import contrast_of_name, contrast_of_series
from hierseg.io.images.mask_files import read_mask

RADIUS = np.linalg.norm(np.indices((50, 50, 50)) - 24.3, axis=0)
BALL, SHELLS = np.float32(RADIUS < 14), np.float32(np.select([RADIUS < 5, RADIUS < 8, RADIUS < 14], [2, 4, 1]))


def shifted(values):
    return ndimage.shift(values, 0.4, order=3)


MASKS = {
    "0 and 255": np.uint8(255 * BALL),
    "labels": np.uint8(SHELLS),
    "large labels": np.int16(SHELLS**3 * 15),
    "a tiny value": BALL / 255,
    "cubic": shifted(BALL),
    "cubic, of 255": shifted(255 * BALL),
    "cubic, in bytes": np.uint8(shifted(255 * BALL).clip(0, 255)),
    "cubic, of labels": shifted(SHELLS),
    "probabilities": ndimage.gaussian_filter(BALL, 1),
    "per cent": np.uint8(100 * ndimage.gaussian_filter(BALL, 1) + 0.5),
}


@pytest.mark.parametrize("kind", MASKS)
def test_a_mask_keeps_its_volume(kind):
    with running() as run:
        assert read_mask(Volume(MASKS[kind], np.eye(4))).data.sum() == pytest.approx(BALL.sum(), rel=0.03)
    assert bool(run.warnings) == kind.startswith(("cubic", "p"))


def test_probabilities_that_are_all_low_are_refused():
    with pytest.raises(InputError, match=r"reaches 0\.5"):
        read_mask(Volume(0.4 * MASKS["probabilities"], np.eye(4)))


@pytest.mark.parametrize(
    ("name", "contrast"),
    [
        ("sub-1_acq-flair_T1w.nii.gz", "T1"), ("g_T1_enhanced.nii", "T1"), ("t2_flair.nrrd", "FLAIR"), ("3DFLAIR.nii", "FLAIR"),
        ("flair_to_t1.nii", ""), ("patient_t2.nii", ""), ("flaired.nii", ""),
    ],
)  # fmt: skip
def test_a_files_name(name, contrast):
    assert contrast_of_name(name) == contrast


def test_a_t1_flair_series_is_a_t1_scan():
    assert contrast_of_series("Ax T1 FLAIR", "24", "860") == "T1"
    assert contrast_of_series("t2_tirm_tra_dark-fluid", "None", "None") == "FLAIR"
