"""From a label map and a lesion mask to a FLAIR picture without noise, and to each voxel's true share of lesion.

Healthy brains have bright places too, which the classifier must learn to pass over: the lining of the ventricles and the caps
on their horns, the septum, the choroid plexus, limbic cortex, long tracts, and fluid that flows.
"""

import numpy as np
from scipy import ndimage

from hierseg.core.volume import Box
from training.lesions.heads import Head
from training.scanning import smooth_noise

_WHITE = (2, 41, 25, 57, 30, 62, 7, 46, 16, 28, 60, 85, 512)
_DEEP_GREY = (10, 49, 11, 50, 12, 51, 13, 52, 26, 58)


def painted(
    head: Head, part: Box, collapsed: np.ndarray, mask: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The picture, its values of fluid, cortex and white matter, and the share of lesion. White matter is 1.

    `collapsed` is the atlas's prior of a ventricle. Where the head has none, its lining may still be there.
    """
    uniform, labels, septum = random.uniform, head.labels[part], head.septum[part]
    ventricle_depth, tip_mm = (mm[part].astype(np.float32) for mm in (head.ventricle_depth, head.tip_mm))
    fine, middle, broad = (smooth_noise(labels.shape, uniform(*mm), random, 3) for mm in ((1.5, 3), (4, 8), (12, 25)))
    grey = uniform(1.03, 1.45)
    if random.random() < 0.9:
        fluid = uniform(0.03, 0.45)
    else:
        fluid = uniform(0.5, 1.1)
    step = max(grey - 1, 0.12)

    level = np.full(600, uniform(0.2, 1.8), np.float32)
    for numbers, value in (
        ((0, 515), uniform(0, 0.2)),
        ((4, 43, 5, 44, 24, 72), fluid),
        ((14, 15), fluid + uniform(0, 1.3) * (random.random() < 0.3)),
        (_WHITE, 1),
        ((7, 46, 16), 1 + uniform(-0.3, 0.7) * step),
        ((3, 42), grey),
        ((8, 47), grey + uniform(-0.3, 0.4) * step),
        ((17, 53, 18, 54), grey + uniform(0, 0.8) * step),
        ((11, 50, 26, 58), grey + uniform(-0.4, 0.4) * step),
        ((10, 49, 12, 51), 1 + uniform(-0.2, 0.9) * step),
        ((13, 52), uniform(0.65, 1.05)),
        ((136, 137, 163, 164), uniform(0.6, 1.6)),
    ):
        level[list(numbers)] = value
    values, white = level[labels], np.isin(labels, _WHITE)
    solid = white | np.isin(labels, _DEEP_GREY)
    values += np.isin(labels, (3, 42, 8, 47)) * step * uniform(0.1, 0.45) * (broad[0] + 0.4 * middle[0])
    values += solid * step * (uniform(0.05, 0.3) * broad[1] + uniform(0.03, 0.17) * middle[1])
    values += ~solid * (values < 0.5) * uniform(0, 0.5) * np.maximum(fine[0] - 1, 0)  # vessels and membranes
    values *= 1 + uniform(0, 0.055) * fine[1]

    width_mm = uniform(0.5, 1.5) * np.exp(0.45 * broad[2].clip(-2, 2))
    lining = solid * np.exp(-np.maximum(-ventricle_depth - 0.5, 0) / width_mm) * (1 + 0.25 * middle[2])
    values += lining.clip(0, 1.4) * np.maximum(grey + uniform(-0.3, 2) * step - values, 0)
    caps = np.clip(uniform(0.5, 4.5) + 0.7 * middle[1] - tip_mm / 1.2, 0, 1)
    seam = np.exp(-((middle[2] / 0.35) ** 2)) * np.clip(4 * collapsed, 0, 1) * uniform(0, 1)
    values += white * np.maximum(np.maximum(caps, septum), seam) * np.maximum(grey + uniform(0, 1.8) * step - values, 0)

    share = ndimage.gaussian_filter((mask & solid & ~septum).astype(np.float32), 0.5)
    # Raters draw the border at half of a lesion's height or a little further out. Small lesions are the fainter.
    height = np.clip((ndimage.gaussian_filter(share, uniform(0.3, 1.1)) - uniform(0, 0.25)) / 0.7, 0, 1)
    wide = ndimage.gaussian_filter(share, 2.5)
    peak = (grey - 1) + uniform(0.15, 0.7) * np.exp(0.25 * middle[0]) * (0.75 + 0.5 * wide)
    peak *= 1 - uniform(0, 1.2) * (random.random() < 0.3) * np.clip(
        (wide - 0.5) * 3 * (middle[2] - 0.5), 0, 1
    )  # cavities
    values += solid * wide * uniform(0, 0.5) * peak.clip(0, 1)  # the pale white matter around lesions
    values += height * (1 + peak + uniform(0, 0.06) * fine[2] - values)
    values = ndimage.gaussian_filter(values, uniform(0.45, 0.75))
    if random.random() < 0.4:  # stripped of the skull
        values[(labels == 0) | (labels > 500)] = fluid
    return np.maximum(values, 0).astype(np.float32), np.array([fluid, grey, 1]), share
