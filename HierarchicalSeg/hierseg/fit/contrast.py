"""A scan's contrast: its kind, and whether it is that of an atlas's training images."""

import numpy as np

from hierseg.atlas.model import AtlasModel
from hierseg.fit.appearance import Appearance
from hierseg.intensity.mixture import Mixture

# A scan has the atlas's contrast if its class means correlate with the atlas's at least this well. Chosen on the tuning
# scans.
LEAST_CORRELATION = 0.9
# A class with less than this fraction of the brain may be missing from a scan, so its mean is not used. A convention.
LEAST_SHARE = 0.001


def to_atlas_scale(atlas: AtlasModel, mixture: Mixture) -> tuple[np.ndarray, np.ndarray] | None:
    """Each channel's gain and offset from the scan's class means to the atlas's, or None if the contrasts differ."""
    if atlas.class_means is None or atlas.class_means.shape[1] != mixture.channels:
        return None
    volume = np.bincount(atlas.classes.of_label, atlas.typical_mm3 * atlas.table.brain)
    used = volume > LEAST_SHARE * volume.sum()
    if used.sum() < 2:
        return None
    lines = []
    for found, wanted in zip(mixture.class_gaussians()[0].T, atlas.class_means[used].T, strict=True):
        spread = np.cov(found[used], wanted, aweights=np.sqrt(volume[used]))
        if not spread[0, 1] > LEAST_CORRELATION * np.sqrt(spread[0, 0] * spread[1, 1]):
            return None
        gain = spread[0, 1] / spread[0, 0]
        lines.append((gain, np.average(wanted - gain * found[used], weights=volume[used])))
    gains, offsets = np.array(lines, np.float32).T
    return gains, offsets


def contrast_names(appearance: Appearance) -> list[str]:
    """Name each channel "T1", "T2 or PD" or "FLAIR" by its tissues' brightness. The list is empty if the atlas lacks a tissue."""
    pure = appearance.blends.pure
    if not pure:
        return []
    fluid, grey, white = (appearance.mixture.mean[pure[tissue]] for tissue in ("CSF", "GM", "WM"))
    # In a T1 scan white matter is 1.2 to 2 times as bright as grey. In some FLAIR scans the two are all but equal.
    return np.select([fluid > white, white - grey > 0.15 * (white - fluid)], ["T2 or PD", "T1"], "FLAIR").tolist()
