"""From a label map to a picture without noise, in a random contrast (after Billot et al. 2023).

Real tissue is not flat. So each voxel starts from the mean whiteness of real heads at its place, and gets pale edges, thin
sheets and random texture. The ranges were set by looking at real scans.
"""

import numpy as np

from hierseg.core.volume import Box
from training.deep.hemispheres import FLUID, KINDS, Rendered, among, by_kind
from training.scanning import smooth_noise

CONTRASTS = {  # how often each is drawn, and the ranges of CSF over grey matter and of grey over white
    "T1": (0.78, (0.1, 0.5), (0.48, 0.8)),
    "T2": (0.09, (1.6, 2.4), (1.2, 1.6)),
    "PD": (0.05, (0.85, 1.25), (1.12, 1.35)),
    "FLAIR": (0.08, (0.05, 0.4), (1.08, 1.45)),
}
_OFFSETS = {  # kinds whose whiteness varies together between scanners, with the mean and deviation of what is added to it
    ("hippocampus", "amygdala"): (-0.05, 0.08),
    ("caudate", "accumbens", "putamen"): (-0.03, 0.08),
    ("accumbens",): (-0.04, 0.03),
    ("putamen",): (0, 0.05),
    ("thalamus",): (-0.03, 0.08),
    ("pallidum",): (0, 0.07),
    ("ventral diencephalon", "brain stem", "pallidum"): (0, 0.07),
}
_IRON = {"pallidum": 1.6, "putamen": 0.4, "ventral diencephalon": 0.4}  # how far it can add to whiteness, except in T1
_TEXTURE = {"hippocampus": 2, "cortex": 1.3, "ventral diencephalon": 1.3, "flesh": 8, "dark": 2, "plexus": 3}


def with_wider_horn(half: Rendered, part: Box, random: np.random.Generator) -> np.ndarray:
    """The kinds in a part of the box. In some, the temporal horn has eaten into its walls, as it does with atrophy."""
    kinds = half.kinds[part].copy()
    if random.random() < 0.25:
        eaten = (half.horn[part] > random.uniform(20, 80)) & among(kinds, "hippocampus", "amygdala", "white")
        kinds[eaten] = list(KINDS).index("temporal horn")
    return kinds


def painted(half: Rendered, part: Box, kinds: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The picture of a part of the box, and its values of CSF, grey and white matter."""
    contrast = random.choice(list(CONTRASTS), p=[share for share, *_ in CONTRASTS.values()])
    fluid, grey = (random.uniform(*limits) for limits in CONTRASTS[contrast][1:])
    fluid, uniform = fluid * grey, random.uniform

    offset = np.float32(0.025) * random.standard_normal(len(KINDS), np.float32)
    for alike, (mean, deviation) in _OFFSETS.items():
        offset += by_kind(dict.fromkeys(alike, random.normal(mean, deviation)))
    offset += by_kind({"lesion": uniform(-0.3, 0.7)})
    if contrast != "T1":
        offset += by_kind(_IRON) * np.float32(uniform(0.1, 1))
    # The mean picture is blurred by the scanner and by errors of alignment, which a gain about mid-grey undoes in part.
    whiteness = 0.55 + np.float32(uniform(1, 1.35)) * (half.whiteness[part].astype(np.float32) - 0.55) + offset[kinds]

    edge = half.edge[part] / np.float32(255)
    paler = {
        kind: uniform(-0.15, 0.2) for kind in ("caudate", "putamen", "hippocampus", "amygdala", "accumbens", "cortex")
    }
    paler["thalamus"] = uniform(0, 0.8)
    whiteness += edge * (by_kind(paler)[kinds] * (1 - whiteness) - by_kind({"white": uniform(-0.05, 0.3)})[kinds])
    fine, broad = (smooth_noise(kinds.shape, voxels, random)[0] for voxels in (uniform(1.5, 3), uniform(5, 12)))
    sheets = by_kind({"white": -uniform(0.1, 0.8), "hippocampus": uniform(0, 0.7)})
    whiteness += sheets[kinds] * half.sheets[part] / np.float32(255) * np.clip(1 + 0.5 * broad, 0, 1.5)
    whiteness += by_kind(_TEXTURE, 1)[kinds] * (
        np.float32(uniform(0.02, 0.11)) * fine + np.float32(uniform(0.02, 0.09)) * broad
    )

    plexus = uniform(0.05, 0.6)
    watery = by_kind(dict.fromkeys(FLUID, 1) | {"plexus": plexus, "horn's plexus": plexus, "vessel": uniform(0, 0.7)})
    narrow = {
        "csf": uniform(0.1, 0.8),
        "temporal horn": uniform(0, 0.5),
        "third ventricle": uniform(0, 0.3),
        "ventricle": uniform(0, 0.2),
    }
    water = watery[kinds] - by_kind(narrow)[kinds] * edge
    water -= (
        among(kinds, "csf") * np.float32(uniform(0, 0.5)) * np.maximum(fine + 0.5 * broad - 0.5, 0)
    )  # vessels and membranes
    water += (
        among(kinds, "hippocampus") * np.float32(uniform(0, 0.5)) * np.maximum(-fine - 1.5, 0)
    )  # the sulcus and its cysts
    tissue = np.float32(grey) + whiteness * np.float32(1 - grey)
    values = tissue + np.clip(water, 0, 1) * (np.float32(fluid) - tissue)

    if random.random() < 0.3:  # stripped of the skull
        values[among(kinds, "dark", "flesh")] = fluid
    else:
        values *= by_kind({"dark": uniform(0.05, 0.4), "flesh": uniform(0.4, 1.8)}, 1)[kinds]
    return values, np.array([fluid, grey, 1])
