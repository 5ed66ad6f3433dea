"""From a head and a lesion mask to a FLAIR and a T1 picture without noise, and to each voxel's true share of lesion.

Healthy brains have places that are bright in FLAIR too, which the classifier must learn to pass over: the lining of the
ventricles and the caps on their horns, the septum, the choroid plexus, limbic cortex, long tracts, and fluid that flows.
White matter is 1 in both pictures.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from hierseg.core.volume import Box
from training.lesions.heads import Head
from training.scanning import smooth_noise

_WHITE = (2, 41, 25, 57, 30, 62, 7, 46, 16, 28, 60, 85, 512)
_DEEP_GREY = (10, 49, 11, 50, 12, 51, 13, 52, 26, 58)
_CORTEX, _PLEXUS, _FLUID = (3, 42, 8, 47), (31, 63, 136, 137, 163, 164), (4, 43, 5, 44, 24, 72)
_FOLLOW_T1 = (0, 2, 41, 25, 57, *_CORTEX, *_FLUID)  # In a real head, their FLAIR values are read from its T1 scan.


@dataclass(frozen=True, eq=False)
class Anatomy:
    """What both pictures of a crop show. Its maps run from 0 to about 1."""

    labels: np.ndarray
    darkness: np.ndarray | None  # as in `Head`
    solid: np.ndarray  # a mask of white matter and the deep nuclei
    lining: np.ndarray  # of the ventricles
    caps: np.ndarray  # on the horns, with the septum
    seam: np.ndarray  # where a horn has collapsed
    water: np.ndarray  # how healthy white matter varies, with a standard deviation near 1
    share: np.ndarray  # of lesion
    height: np.ndarray  # how much of its full contrast a lesion shows
    severity: np.ndarray  # that full contrast, where 1 is the patient's usual one
    pale: np.ndarray  # the white matter around lesions
    cavity: np.ndarray
    stripped: bool

    @classmethod
    def of(
        cls, head: Head, part: Box, collapsed: np.ndarray, mask: np.ndarray, random: np.random.Generator
    ) -> "Anatomy":
        """`collapsed` is the atlas's prior of a ventricle. Where the head has none, its lining may still be there."""
        uniform, labels = random.uniform, head.labels[part]
        depth_mm, tip_mm = (mm[part].astype(np.float32) for mm in (head.ventricle_depth, head.tip_mm))
        middle = smooth_noise(labels.shape, uniform(4, 8), random, 5)
        broad = smooth_noise(labels.shape, uniform(12, 25), random, 2)
        white, septum = np.isin(labels, _WHITE), head.septum[part] & (depth_mm > -2)
        solid = white | np.isin(labels, _DEEP_GREY)

        width_mm = uniform(0.5, 1.5) * np.exp(0.45 * broad[0].clip(-2, 2))
        lining = solid * np.exp(-np.maximum(-depth_mm - 0.5, 0) / width_mm) * (1 + 0.25 * middle[0])
        caps = np.clip(uniform(0.5, 4.5) + 0.7 * middle[1] - tip_mm / 1.2, 0, 1)
        seam = np.exp(-((middle[0] / 0.35) ** 2)) * np.clip(4 * collapsed, 0, 1) * uniform(0, 1)

        if random.random() < 0.6:
            mask = _reaching_the_wall(mask, depth_mm, uniform(2, 4))
        share = ndimage.gaussian_filter((mask & solid & ~septum).astype(np.float32), 0.5)
        # Raters draw the border at half of a lesion's height or a little further out. Small lesions are the fainter.
        height = np.clip((ndimage.gaussian_filter(share, uniform(0.3, 1.1)) - uniform(0, 0.25)) / 0.7, 0, 1)
        wide = ndimage.gaussian_filter(share, 2.5, truncate=3)
        darkness = None
        if head.darkness is not None:
            darkness = head.darkness[part].astype(np.float32)
        return cls(
            labels,
            darkness,
            solid,
            lining=lining.clip(0, 1.4),
            caps=white * np.maximum(caps, septum),
            seam=white * seam,
            water=solid * (uniform(0.3, 1.5) * broad[1] + uniform(0.15, 0.85) * middle[2]),
            share=share,
            height=height,
            severity=np.exp(0.25 * middle[3]) * (0.75 + 0.5 * wide),
            pale=solid * wide * uniform(0, 0.5),
            cavity=uniform(0, 1.2) * (random.random() < 0.3) * np.clip((wide - 0.5) * 3 * (middle[4] - 0.5), 0, 1),
            stripped=random.random() < 0.4,
        )

    def finished(self, values: np.ndarray, fluid: float, random: np.random.Generator) -> np.ndarray:
        """With partial volumes, of which a real head has some already."""
        if self.darkness is None:
            values = ndimage.gaussian_filter(values, random.uniform(0.45, 0.75))
        else:
            values = ndimage.gaussian_filter(values, random.uniform(0.3, 0.55))
        if self.stripped:
            values[(self.labels == 0) | (self.labels > 500)] = fluid
        return np.maximum(values, 0).astype(np.float32)


def _reaching_the_wall(mask: np.ndarray, ventricle_depth: np.ndarray, reach_mm: float) -> np.ndarray:
    """A patient's ventricles are often larger than this head's, so lesions that lay on their wall lie a little off it here."""
    near = ndimage.gaussian_filter(mask.astype(np.float32), reach_mm, truncate=2.5)
    return np.asarray(mask | (near * (1 + 4 * np.exp(ventricle_depth.clip(None, 0) / reach_mm)) > 0.65))


def _by_label(labels: np.ndarray, otherwise: float, values: dict[tuple[int, ...], float]) -> np.ndarray:
    level = np.full(600, otherwise, np.float32)
    for numbers, value in values.items():
        level[list(numbers)] = value
    return np.asarray(level[labels])


def flair_picture(anatomy: Anatomy, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The picture, and its values of fluid, cortex and white matter."""
    uniform, labels = random.uniform, anatomy.labels
    fine, middle, broad = (
        smooth_noise(labels.shape, uniform(*mm), random, count)
        for mm, count in (((1.5, 3), 3), ((4, 8), 1), ((12, 25), 1))
    )
    grey = uniform(1.03, 1.45)
    if random.random() < 0.9:
        fluid = uniform(0.03, 0.45)
    else:
        fluid = uniform(0.5, 1.1)
    step = max(grey - 1, 0.12)

    levels = {
        (0, 515): uniform(0, 0.2),
        _FLUID: fluid,
        (14, 15): fluid + uniform(0, 1.3) * (random.random() < 0.3),
        _WHITE: 1,
        (7, 46, 16): 1 + uniform(-0.3, 0.7) * step,
        (3, 42): grey,
        (8, 47): grey + uniform(-0.3, 0.4) * step,
        (17, 53, 18, 54): grey + uniform(0, 0.8) * step,
        (11, 50, 26, 58): grey + uniform(-0.4, 0.4) * step,
        (10, 49, 12, 51): 1 + uniform(-0.2, 0.9) * step,
        (13, 52): uniform(0.65, 1.05),
        _PLEXUS: uniform(0.6, 1.6),
    }
    values = _by_label(labels, uniform(0.2, 1.8), levels)
    if anatomy.darkness is not None:
        from_t1 = np.interp(anatomy.darkness, (-1, 0, 1, 2), (1 - 0.6 * step, 1, grey, fluid)).astype(np.float32)
        values = np.where(np.isin(labels, _FOLLOW_T1), from_t1, values)
    values += np.isin(labels, _CORTEX) * step * uniform(0.1, 0.45) * (broad[0] + 0.4 * middle[0])
    values += 0.2 * step * anatomy.water
    values += ~anatomy.solid * (values < 0.5) * uniform(0, 0.5) * np.maximum(fine[0] - 1, 0)  # vessels and membranes
    values *= 1 + uniform(0, 0.055) * fine[1]
    values += anatomy.lining * np.maximum(grey + uniform(-0.3, 2) * step - values, 0)
    values += np.maximum(anatomy.caps, anatomy.seam) * np.maximum(grey + uniform(0, 1.8) * step - values, 0)

    # Raters mark only what stands out from white matter, even if the cortex hardly does.
    peak = (max(grey - 1, 0.18) + uniform(0.08, 0.65) * anatomy.severity) * (1 - anatomy.cavity)
    values += anatomy.pale * peak.clip(0, 1)
    values += anatomy.height * (1 + peak + uniform(0, 0.06) * fine[2] - values)
    return anatomy.finished(values, fluid, random), np.array([fluid, grey, 1])


def t1_picture(anatomy: Anatomy, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The picture, and its values of fluid, cortex and white matter. In some, lesions are hardly darker than white matter."""
    uniform, labels = random.uniform, anatomy.labels
    fine, middle = (smooth_noise(labels.shape, uniform(*mm), random, 2) for mm in ((1.5, 3), (5, 12)))
    grey = uniform(0.5, 0.87)
    fluid, step = grey * uniform(0.15, 0.65), 1 - grey
    if anatomy.darkness is None:
        levels = {
            (0, 515): uniform(0, 0.2),
            (*_FLUID, 14, 15): fluid,
            _WHITE: 1,
            (7, 46, 16, 28, 60, 13, 52): 1 - uniform(0, 0.35) * step,
            (*_CORTEX, 17, 53, 18, 54): grey,
            (11, 50, 26, 58): 1 - uniform(0.65, 1) * step,
            (10, 49, 12, 51): 1 - uniform(0.35, 0.75) * step,
            _PLEXUS: uniform(fluid, 1),
        }
        values = _by_label(labels, uniform(0.2, 1.4), levels)
    else:
        values = np.interp(anatomy.darkness, (-1, 0, 1, 2), (1 + step, 1, grey, fluid)).astype(np.float32)
    values += np.isin(labels, _CORTEX) * step * uniform(0, 0.2) * middle[0]
    values -= uniform(0, 0.12) * step * anatomy.water
    values -= anatomy.solid * uniform(0, 1) * step * np.maximum(fine[0] - 2, 0)  # the spaces around vessels
    values *= 1 + uniform(0, 0.1) * step * fine[1]
    healthy = uniform(0, 0.4) * anatomy.lining + uniform(0, 0.9) * anatomy.caps + uniform(0, 1.8) * anatomy.seam
    values -= step * healthy.clip(0, 1.5)

    drop = np.minimum(uniform(0.15, 1.5) * step * anatomy.severity * np.exp(0.35 * middle[1]), 1 - fluid)
    drop += anatomy.cavity.clip(0, 1) * (1 - fluid - drop)
    values -= anatomy.pale * drop
    values -= anatomy.height ** uniform(1, 2) * np.maximum(values - (1 - drop), 0)
    if random.random() < 0.3:  # Patches that are dark in the T1 scan alone, such as artefacts, are no lesions.
        patches = smooth_noise(labels.shape, uniform(3, 10), random)[0] - uniform(1.3, 2.2)
        values *= 1 - anatomy.solid * uniform(0.3, 2) * min(step, 0.4) * np.clip(3 * patches, 0, 1)
    return anatomy.finished(values, fluid, random), np.array([fluid, grey, 1])
