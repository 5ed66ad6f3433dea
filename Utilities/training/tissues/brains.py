"""The label maps in the tissue classifier's box, with what is needed to render each."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage

from hierseg.core.volume import moved
from hierseg.fit.estimate import Estimate
from hierseg.fit.learnt.tissue_box import BrainBox
from training.deep.whole_maps import whole_head
from training.fitting import fitted_to_labels, save_arrays

KINDS = {
    "dark": (0, 515),
    "marrow": (516,),
    "flesh": (506, 507, 508, 509, 511, 530),
    "vessel": (502, 514),
    "csf": (24,),
    "cortex": (3, 42),
    "white": (2, 41, 30, 62),
    "lesion": (25, 57),
    "ventricle": (4, 43, 5, 44, 14, 72, 136, 137, 163, 164),
    "deep grey": (10, 49, 11, 50, 12, 51, 26, 58),
    "deep white": (13, 52, 28, 60),
    "hippocampus": (17, 53, 18, 54),
    "chiasm": (85,),
    "stem": (16, 512),
    "cerebellar white": (7, 46),
    "cerebellum": (8, 47),
    "fourth ventricle": (15,),
}
"""The kinds of tissue that are rendered differently, with their labels' numbers."""
NAMES = list(KINDS)
_LEFT, _RIGHT, _HIND = (2, 3, 17, 18), (41, 42, 53, 54), (7, 8, 46, 47)


@dataclass(frozen=True, eq=False)
class Rendered:
    """A label map. The depths are signed distances in mm, which are positive inside."""

    prior: np.ndarray  # (cells, parts) in 255ths
    kinds: np.ndarray
    white_depth: np.ndarray  # below the white surface
    pial_depth: np.ndarray  # below the surface of the cerebrum
    hind_white_depth: np.ndarray  # within the brain stem and the cerebellum's white matter
    hind_depth: np.ndarray  # below the surface of the hindbrain
    skull_depth: np.ndarray  # within the skull's cavity
    sulci: np.ndarray  # the area of the sheet between a sulcus's two banks that lies in each voxel
    partitions: np.ndarray  # the same for the sheets between the hemispheres and the cerebellum


def among(kinds: np.ndarray, *names: str) -> np.ndarray:
    return np.isin(NAMES, names)[kinds]


def boxed(path: Path) -> tuple[Estimate, BrainBox, np.ndarray]:
    """The atlas's fit to a label map, the classifier's box, and the labels in it."""
    head = whole_head(path)
    fit = fitted_to_labels(head)
    box = BrainBox.of(fit)
    corner = moved(fit.scans.to_world, box.corner_mm[None])[0].round().astype(int)
    lines = (
        np.clip(a + np.arange(2 * n), 0, size - 1)
        for a, n, size in zip(corner, box.cells, head.labels.shape, strict=True)
    )
    return fit, box, head.labels[np.ix_(*lines)]


def save_rendered(path: Path, target: Path) -> None:
    (fit, box, labels), kind_of = boxed(path), np.zeros(600, np.uint8)
    for kind, numbers in enumerate(KINDS.values()):
        kind_of[list(numbers)] = kind
    kinds = kind_of[labels]
    core = among(kinds, "white", "lesion", "ventricle", "deep grey", "deep white") & (labels != 14)
    white_depth, pial_depth = depth(core), depth(core | among(kinds, "cortex", "hippocampus"))
    # A distance has a crease where two banks are equally far, and there its Laplacian sums to 2 for each mm2.
    crease = ndimage.laplace(ndimage.gaussian_filter(white_depth, 0.4))
    nearest = np.argmin([ndimage.distance_transform_edt(~np.isin(labels, x)) for x in (_LEFT, _RIGHT, _HIND)], axis=0)
    slopes = [ndimage.gaussian_gradient_magnitude(np.float32(nearest == n), 0.55) for n in range(3)]
    maps = {
        "white_depth": white_depth,
        "pial_depth": pial_depth,
        "hind_white_depth": depth(among(kinds, "stem", "cerebellar white")),
        "hind_depth": depth(among(kinds, "stem", "cerebellar white", "cerebellum")),
        "skull_depth": depth(kinds >= NAMES.index("csf")),
        "sulci": np.clip((crease - 0.15) / 1.3, 0, 1) * np.clip((-white_depth - 1.3) / 0.7, 0, 1),
        "partitions": np.sum(slopes, axis=0) / 2 * (kinds >= NAMES.index("vessel")),
    }
    save_arrays(
        target,
        {"prior": np.round(255 * box.prior(fit)).astype(np.uint8), "kinds": kinds}
        | {k: x.astype(np.float16) for k, x in maps.items()},
    )


def depth(mask: np.ndarray) -> np.ndarray:
    signed = ndimage.distance_transform_edt(mask) - ndimage.distance_transform_edt(~mask)
    return ndimage.gaussian_filter(np.float32(signed - np.sign(signed) / 2), 0.5)
