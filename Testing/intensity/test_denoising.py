import numpy as np
import pytest
from scipy import ndimage

from hierseg.intensity.denoising import denoised, noise_of

SLABS = np.float32(np.broadcast_to(np.where(np.arange(50) // 10 % 2, 1, 0.6), (45, 47, 50)))


def noisy(values, noise):
    return np.float32(values + np.random.default_rng(0).normal(0, noise, values.shape))


@pytest.mark.parametrize("noise", [0.01, 0.06])
def test_the_noise_is_measured_whatever_the_anatomy(noise):
    assert noise_of(noisy(ndimage.gaussian_filter(SLABS, 0.7), noise)) == pytest.approx(noise, rel=0.1)


def test_the_texture_of_very_bright_fat_is_not_taken_for_noise():
    values = noisy(0.3 * SLABS, 0.01)
    values[:8] = noisy(np.ones(values[:8].shape), 0.1)
    assert noise_of(values) == pytest.approx(0.01, rel=0.15)


def test_noise_goes_and_edges_stay():
    found = denoised(noisy(SLABS, 0.05), 0.05)
    assert np.std(found - SLABS) < 0.02
    assert np.abs((found - SLABS).mean(axis=(0, 1))).max() < 0.01


def test_masked_voxels_stay_masked_and_do_not_darken_their_neighbours():
    values = noisy(np.ones((30, 30, 30)), 0.05)
    values[:12] = np.nan
    found = denoised(values, 0.05)
    np.testing.assert_array_equal(np.isnan(found), np.isnan(values))
    assert found[12].mean() == pytest.approx(1, abs=0.005)
    assert found[12].std() < 0.025
