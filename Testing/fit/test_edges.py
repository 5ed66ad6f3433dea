"""The figures by which motion is told from noise and from low contrast."""

import numpy as np
import pytest
from scipy import ndimage

from hierseg.fit.edges import Profiles


@pytest.fixture(scope="module")
def tissue():
    """Two tissues in pieces of about a centimetre, with voxels of 1 mm."""
    smooth = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(64, 64, 64)), 3, mode="wrap")
    return np.float32(0.6 + 0.4 * (smooth > 0))


def profiles(image, axis=0):
    return Profiles.of(image, np.argwhere(np.ones((16, 16, 16))) * 3, axis, 1)


@pytest.mark.parametrize("mm", [5, 8])
def test_a_faint_copy_shows_as_ghosting_along_its_own_axis(tissue, mm):
    moved = 0.75 * tissue + 0.25 * np.roll(tissue, mm, 0)
    noisy = tissue + np.random.default_rng(1).normal(0, 0.05, tissue.shape)
    still = profiles(tissue).ghosting()
    assert profiles(moved).ghosting() > still + 0.1
    assert profiles(moved, axis=1).ghosting() < still + 0.05
    assert profiles(noisy).ghosting() < still + 0.05


def test_blur_lowers_the_abruptness_and_low_contrast_does_not(tissue):
    sharp = profiles(tissue).abruptness()
    assert profiles(ndimage.gaussian_filter(tissue, 2)).abruptness() < 0.6 * sharp
    assert profiles(0.8 + tissue / 5).abruptness() == pytest.approx(sharp, rel=1e-3)


def test_an_image_that_shows_nothing_has_no_edges():
    empty = profiles(np.full((50, 50, 50), np.nan, np.float32))
    assert (empty.steepness(), empty.abruptness(), empty.ghosting()) == (0, 0, 0)
