"""A scan's contrast: its kind, and whether it is that of an atlas's training images."""

from collections.abc import Sequence

import numpy as np

from hierseg.atlas.model import AtlasModel
from hierseg.core.volume import Told
from hierseg.fit.appearance import Appearance
from hierseg.fit.judgement_settings import JUDGEMENT
from hierseg.fit.settings import FIT
from hierseg.intensity.mixture import Mixture


def to_atlas_scale(atlas: AtlasModel, mixture: Mixture) -> tuple[np.ndarray, np.ndarray] | None:
    """Each channel's gain and offset from the scan's class means to the atlas's, or None if the contrasts differ."""
    if atlas.class_means is None or atlas.class_means.shape[1] != mixture.channels:
        return None
    volume = np.bincount(atlas.classes.of_label, atlas.typical_mm3 * atlas.table.brain)
    used = volume > FIT.least_class_share * volume.sum()
    if used.sum() < 2:
        return None
    lines = []
    for found, wanted in zip(mixture.class_gaussians()[0].T, atlas.class_means[used].T, strict=True):
        spread = np.cov(found[used], wanted, aweights=np.sqrt(volume[used]))
        if not spread[0, 1] > FIT.same_contrast * np.sqrt(spread[0, 0] * spread[1, 1]):
            return None
        gain = spread[0, 1] / spread[0, 0]
        lines.append((gain, np.average(wanted - gain * found[used], weights=volume[used])))
    gains, offsets = np.array(lines, np.float32).T
    return gains, offsets


def white_leads(appearance: Appearance) -> np.ndarray:
    """(channels) (white - grey) / (white - fluid), or NaN where fluid is the brighter. It is empty if the atlas lacks a tissue."""
    pure = appearance.blends.pure
    if not pure:
        return np.empty(0)
    fluid, grey, white = (appearance.mixture.mean[pure[tissue]] for tissue in ("CSF", "GM", "WM"))
    return np.asarray((white - grey) / np.where(white > fluid, white - fluid, np.nan))


def fluid_looks_like_cortex(appearance: Appearance) -> bool:
    """Whether no channel tells the two apart, as in a proton-density scan. The atlas alone then places the brain's edge."""
    pure = appearance.blends.pure
    if not pure:
        return False
    fluid, grey = (appearance.mixture.mean[pure[tissue]] for tissue in ("CSF", "GM"))
    return bool((np.abs(fluid - grey) < JUDGEMENT.least_fluid_contrast * grey).all())


def contrast_names(appearance: Appearance, told: Sequence[Told]) -> list[str]:
    """Name each channel "T1", "T2 or PD" or "FLAIR". What the user stated stands, and a hint does if the picture allows it."""
    leads, names, guessed = white_leads(appearance), [], []
    for channel, lead in enumerate(leads):
        if told[channel].contrast in ("T2", "PD"):
            said = "T2 or PD"
        else:
            said = told[channel].contrast
        if (
            told[channel].stated
            or (said == "T1" and lead > FIT.surely_flair)
            or (said == "FLAIR" and not lead > FIT.surely_t1)
        ):
            names.append(said)
        elif np.isnan(lead):
            names.append("T2 or PD")
        elif lead > FIT.likelier_t1:
            names.append("T1")
        else:
            names.append("FLAIR")
            guessed.append(channel)
    # Among several scans, a doubtful one is usually a T1 scan of little contrast, as after gadolinium or with thick slices.
    for channel in sorted(guessed, key=lambda n: -leads[n]):
        rivalled = names.count("FLAIR") > 1 or (len(names) > 1 and "T1" not in names)
        if rivalled and leads[channel] > FIT.surely_flair:
            names[channel] = "T1"
    return names
