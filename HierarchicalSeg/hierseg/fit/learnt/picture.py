"""A scan's values as the classifiers are shown them."""

import numpy as np

from hierseg.core.volume import Box
from hierseg.fit.estimate import Estimate
from hierseg.fit.learnt.settings import CLASSIFIERS


def tissue_levels(estimate: Estimate, channel: int) -> np.ndarray:
    """The values of pure CSF, grey matter and white matter."""
    pure = estimate.appearance.blends.pure
    return estimate.appearance.mixture.mean[[pure["CSF"], pure["GM"], pure["WM"]], channel]


def is_familiar(levels: np.ndarray) -> bool:
    """Whether the classifiers were taught such a contrast. They know T1, T2, proton density and FLAIR.

    In none of those is grey matter the darkest tissue, as in a newborn's T2 scan, nor is white matter nulled.
    """
    fluid, grey, white = levels
    return bool(min(fluid, white) < grey < CLASSIFIERS.most_grey_over_white * white)


def evened(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The values on a scale that makes contrasts alike: white matter is 0, and in T1 and T2 scans grey matter is -1."""
    fluid, grey, white = levels
    if 2 * white > fluid + grey:
        sign = 1
    else:
        sign = -1
    step = max(abs(white - grey), abs(white - fluid) / 4, 1e-3) * sign
    scaled = values - np.float32(white)
    scaled /= np.float32(step)
    return np.asarray(np.clip(scaled, -6, 4, out=scaled))


def evened_levels(levels: np.ndarray) -> np.ndarray:
    """How bright CSF and grey matter are on that scale. CSF's value is divided by 3, so that both are near -1 in a T1 scan."""
    return np.asarray(evened(levels[:2], levels) / [3, 1])


def corrected_part(estimate: Estimate, channel: int, part: Box) -> np.ndarray:
    """A part of the working grid without its bias field.

    What the scan does not show looks like CSF, and what is excluded looks like grey matter beside white.
    """
    scans, (fluid, grey, white) = estimate.scans, tissue_levels(estimate, channel)
    values = np.ascontiguousarray(estimate.appearance.bias.cropped(part).gain()[..., channel])
    np.divide(scans.values[part][..., channel], values, out=values)
    np.copyto(values, np.float32(fluid), where=np.isnan(values))
    if scans.excluded is not None:
        values[scans.excluded[part]] = (grey + white) / 2
    return values
