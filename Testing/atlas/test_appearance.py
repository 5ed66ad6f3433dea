"""The intensity classes of a fit."""

from dataclasses import replace

import numpy as np
import pytest

from hierseg.atlas.appearance import Appearance
from hierseg.atlas.classes import IntensityClasses
from hierseg.atlas.partial_volume import Blends
from hierseg.intensity.bias import BiasField
from hierseg.intensity.mixture import Mixture


@pytest.mark.parametrize(("caudate", "wanted"), [(0.2, 0.55), (0.6, 0.6)])
def test_a_caudate_that_looks_like_fluid_starts_again_from_the_cortex(caudate, wanted):
    names, tissues = ("background", "ventricle", "cortex", "white", "caudate"), ["head", "CSF", "GM", "WM", "GM"]
    classes = IntensityClasses(names, np.array(tissues), np.arange(5, dtype=np.uint16))
    means = np.array([[0], [0.2], [0.55], [0.9], [caudate]])
    single = replace(Mixture.flat(5, 1), mean=means, covariance=np.full((5, 1, 1), 0.05**2))
    blends = Blends.of(classes)
    appearance = Appearance(classes, blends, blends.spread_out(single), BiasField.none((8, 8, 8), np.ones(3), 1))
    mixture = appearance.drained().mixture
    assert mixture.mean[mixture.owner == 4][0, 0] == pytest.approx(wanted)
