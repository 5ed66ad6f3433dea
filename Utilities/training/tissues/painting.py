"""From a label map to a T1 picture without noise, and to each voxel's true shares.

The cortex's two borders are moved by fractions of a voxel, so that its thickness cannot be guessed. Closed sulci get a thin
sheet of CSF, and the brain gets its dura, falx and veins. The ranges were set by looking at real scans.
"""

import numpy as np

from hierseg.core.volume import Box
from training.scanning import smooth_noise
from training.tissues.brains import NAMES, Rendered, among

_PIA_MM = 0.1  # This brings the cortex of the two AOMIC heads close to FreeSurfer's.
_UNKNOWN = ("ventricle", "deep grey", "deep white", "hippocampus", "chiasm")


def painted(head: Rendered, part: Box, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The picture, its values of CSF, grey and white matter, and the shares (X, Y, Z, tissues), which are 0 where not known."""
    uniform, normal, kinds = random.uniform, random.normal, head.kinds[part]
    below_white, below_pia = (depth[part].astype(np.float32) for depth in (head.white_depth, head.pial_depth))
    fine, middle, broad = (smooth_noise(kinds.shape, uniform(*mm), random, 3) for mm in ((1.5, 3), (4, 8), (14, 30)))

    growth = normal(0, 0.25) + 0.15 * middle[0] + 0.15 * broad[0]
    white = np.clip(0.5 + below_white + normal(0, 0.1) + 0.12 * middle[1], 0, 1)
    gap = np.clip(uniform(0, 0.6) - 1.5 * growth + 0.15 * middle[2], 0, 1.2)
    # The pia and its vessels look like cortex, so the picture's brain is a little larger than the true one.
    brain, true_brain = (
        np.maximum(
            white,
            np.minimum(
                np.clip(0.5 + below_pia + growth - mm, 0, 1), 1 - np.clip((gap + 2 * mm) * head.sulci[part], 0, 1)
            ),
        )
        for mm in (-_PIA_MM / 2, _PIA_MM / 2)
    )

    grey = uniform(0.48, 0.8)
    fluid = grey * uniform(0.1, 0.5)
    # Whiteness runs from 0 in cortex to 1 in white matter. Myelin makes the deep layers of cortex pale, and some regions.
    of_cortex = uniform(0.05, 0.45) * np.clip(0.5 + below_white / 2.6, -0.5, 0.5) + uniform(0.02, 0.08) * fine[0]
    of_cortex += uniform(0.04, 0.16) * (broad[1] + 0.3 * broad[1] ** 2 - 0.3) + uniform(0, 0.06) * middle[2]
    of_white = _by_kind({"lesion": uniform(-0.3, 0.7), "deep grey": uniform(0.2, 0.6)}, 1.02)[kinds]
    of_white[among(kinds, "ventricle")] = (fluid - grey) / (1 - grey)
    of_white -= uniform(0, 0.3) * np.exp(-np.abs(below_white) / 1.5) + uniform(0, 0.8) * np.maximum(fine[1] - 1.8, 0)
    of_white += uniform(0.02, 0.07) * fine[0] + uniform(0.02, 0.08) * broad[2]
    values = brain * grey + ((brain - white) * of_cortex + white * of_white) * (1 - grey)
    around = _surroundings(head, part, fluid, grey, fine[2], middle[1], random)
    if head.hind_depth[part].max() > -2:
        hind, hind_white, around = _with_hindbrain(head, part, around, fluid, grey, (fine, middle, broad), random)
        true_brain, white = true_brain + (1 - true_brain) * hind, white + (1 - true_brain) * hind_white
    values += (1 - brain) * around

    shares = np.stack([1 - true_brain, true_brain - white, white], axis=3) * ~among(kinds, *_UNKNOWN)[..., None]
    return values.astype(np.float32), np.array([fluid, grey, 1]), shares.astype(np.float32)


def _by_kind(values: dict[str, float], otherwise: float) -> np.ndarray:
    return np.array([values.get(name, otherwise) for name in NAMES], np.float32)


def _surroundings(
    head: Rendered,
    part: Box,
    fluid: float,
    grey: float,
    fine: np.ndarray,
    middle: np.ndarray,
    random: np.random.Generator,
) -> np.ndarray:
    """The brightness of what lies around the cerebrum."""
    uniform, kinds, below_skull = random.uniform, head.kinds[part], head.skull_depth[part].astype(np.float32)
    murk = uniform(0, 0.2) + uniform(0, 0.6) * np.maximum(fine + 0.5 * middle - 0.8, 0)  # vessels and membranes
    inside = fluid + (grey - fluid) * murk
    tissues = {
        "dark": uniform(0.02, 0.2),
        "marrow": uniform(0.1, 1.4),
        "flesh": uniform(0.4, 1.3),
        "vessel": uniform(0.2, 1),
    }
    outer = _by_kind(tissues, tissues["dark"])[kinds] * np.maximum(0.2, 1 + 0.15 * fine + 0.25 * middle)
    values = outer + np.clip(0.5 + below_skull, 0, 1) * (inside - outer)

    half_mm, lifted_mm = np.maximum(0, uniform(0.2, 1) * (1 + 0.35 * middle)), uniform(-1, 0.7)
    dura = np.clip(np.minimum(half_mm + 0.5 - np.abs(below_skull - lifted_mm), 2 * half_mm), 0, 1)
    dura = np.maximum(dura, np.clip(head.partitions[part] * (uniform(0, 1.8) + 0.3 * middle), 0, 1))
    values += dura * (grey * uniform(0.55, 1.25) * (1 if random.random() < 0.93 else 2) - values)
    values[among(kinds, "chiasm")] = uniform(0.85, 1)
    values[among(kinds, "fourth ventricle")] = fluid
    if random.random() < 0.25:  # stripped of the skull, more or less closely
        below_brain = np.maximum(head.pial_depth[part], head.hind_depth[part])
        values[below_brain < -uniform(0, 4) + 0.5 * middle] = fluid
    return values


def _with_hindbrain(
    head: Rendered,
    part: Box,
    around: np.ndarray,
    fluid: float,
    grey: float,
    textures: tuple[np.ndarray, np.ndarray, np.ndarray],
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The shares of hindbrain and of its white matter, and the picture of the surroundings with the hindbrain in it.

    The label maps draw the cerebellar cortex solid. So its folia are painted as layers, with a fissure between each two
    and a branch of white matter in each. As in those maps, a thin fissure or branch counts as cortex.
    """
    uniform, normal, (fine, middle, broad) = random.uniform, random.normal, textures
    below_white, below_pia = (depth[part].astype(np.float32) for depth in (head.hind_white_depth, head.hind_depth))
    white = np.clip(0.5 + below_white + normal(0, 0.2) + 0.2 * middle[0], 0, 1)
    hind = np.maximum(white, np.clip(0.5 + below_pia + normal(0, 0.25) + 0.2 * middle[2], 0, 1))

    across = normal(0, (0.3, 1, 1))
    across *= 2 * np.pi / uniform(4, 8) / np.linalg.norm(across)
    phase = sum(np.float32(k) * line for k, line in zip(across, np.indices(white.shape, np.float32, True), strict=True))
    wave = np.cos(phase + middle[1] + 3 * broad[0]) * np.maximum(1 + 0.35 * middle[0], 0)
    fissure = (1 - white) * np.clip(
        uniform(0.05, 1) * (wave - 0.3) * (1 - np.exp(np.minimum(below_white, 0) / 3)), 0, 1
    )
    branch = np.clip(uniform(0.3, 1) * (0.2 - wave) * np.exp(np.minimum(below_white, 0) / uniform(3, 9)), 0, 1)

    of_cortex = normal(0.08, 0.17) + branch + uniform(0.02, 0.1) * fine[0] + uniform(0, 0.1) * broad[1]
    of_white = uniform(0.75, 1.05) - uniform(0, 0.25) * among(head.kinds[part], "stem") + uniform(0.02, 0.09) * fine[1]
    of_white += uniform(0, 0.12) * middle[2] - uniform(0, 0.3) * np.exp(-np.abs(below_white) / 1.5)
    of_white -= uniform(0, 0.5) * np.exp(-np.abs(below_pia) / 2) * np.maximum(broad[2], 0)  # grey nuclei by the fluid
    tissue = (hind - white) * (grey + of_cortex * (1 - grey)) + white * (grey + of_white * (1 - grey))
    values = (1 - hind) * around + tissue + fissure * (hind * fluid - tissue)
    hind = np.maximum(white, hind * (1 - np.clip(2 * fissure - 0.9, 0, 1)))
    return hind, white + (hind - white) * np.clip(2 * branch - 1.1, 0, 1), values
