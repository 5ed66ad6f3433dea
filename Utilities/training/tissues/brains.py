"""The training heads in the tissue classifier's box, with what is needed to render each label map."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import ndimage

from hierseg.core.volume import moved
from hierseg.fit.estimate import Estimate
from hierseg.fit.learnt.picture import tissue_levels
from hierseg.fit.learnt.tissue_box import INNER, BrainBox, tissue_of_label
from hierseg.fit.learnt.tissue_network import TissueNetwork
from hierseg.fit.model import Fit
from hierseg.fit.scans import Scans
from hierseg.intensity.denoising import denoised, noise_of
from hierseg.io.images.volumes import read_scan
from hierseg.methods.tissue.guide import plain_posterior
from training.deep.whole_maps import whole_head
from training.fitting import fitted, fitted_to_labels, save_arrays

KINDS = {
    "dark": (0, 515),
    "marrow": (516,),
    "flesh": (506, 507, 508, 509, 511, 530),
    "vessel": (502, 514),
    "csf": (24,),
    "cortex": (3, 42),
    "white": (2, 41, 30, 62),
    "lesion": (25, 57),
    "ventricle": (4, 43, 5, 44, 14, 15, 72, 136, 137, 163, 164),
    "deep grey": (10, 49, 11, 50, 12, 51, 26, 58),
    "deep white": (13, 52, 28, 60),
    "hippocampus": (17, 53, 18, 54),
    "stem": (16, 85, 512, 7, 46),
    "cerebellum": (8, 47),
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
    skull_depth: np.ndarray  # within the skull's cavity
    sulci: np.ndarray  # the area of the sheet between a sulcus's two banks that lies in each voxel
    partitions: np.ndarray  # the same for the sheets between the hemispheres and the cerebellum


@dataclass(frozen=True, eq=False)
class Real:
    prior: np.ndarray
    values: np.ndarray  # before denoising
    levels: np.ndarray
    known: np.ndarray  # a mask that leaves out the inner structures and the cerebellum
    shares: np.ndarray | None = None  # (X, Y, Z, tissues) in 255ths, as computed for the scan as it is

    def labelled_by(self, network: TissueNetwork) -> "Real":
        values, shape = self.values.astype(np.float32), self.prior.shape[:3]
        cells, found = network.shares(denoised(values, noise_of(values)), self.levels[0], self.prior / np.float32(255))
        taught = np.zeros((np.prod(shape), *found.shape[1:]), np.uint8)
        taught[cells] = np.round(255 * found)
        taught = taught.reshape(*shape, 2, 2, 2, -1).transpose(0, 3, 1, 4, 2, 5, 6).reshape(*values.shape, -1)
        return replace(self, shares=taught * self.known[..., None])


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
    core = among(kinds, "white", "lesion", "ventricle", "deep grey", "deep white") & ~np.isin(labels, (14, 15))
    white_depth, pial_depth = depth(core), depth(core | among(kinds, "cortex", "hippocampus"))
    # A distance has a crease where two banks are equally far, and there its Laplacian sums to 2 for each mm2.
    crease = ndimage.laplace(ndimage.gaussian_filter(white_depth, 0.4))
    nearest = np.argmin([ndimage.distance_transform_edt(~np.isin(labels, x)) for x in (_LEFT, _RIGHT, _HIND)], axis=0)
    slopes = [ndimage.gaussian_gradient_magnitude(np.float32(nearest == n), 0.55) for n in range(3)]
    maps = {
        "white_depth": white_depth,
        "pial_depth": pial_depth,
        "skull_depth": depth(kinds >= NAMES.index("csf")),
        "sulci": np.clip((crease - 0.15) / 1.3, 0, 1) * np.clip((-white_depth - 1.3) / 0.7, 0, 1),
        "partitions": np.sum(slopes, axis=0) / 2 * (kinds >= NAMES.index("vessel")),
    }
    save_arrays(
        target, {"prior": _prior(box, fit), "kinds": kinds} | {k: x.astype(np.float16) for k, x in maps.items()}
    )


def save_real(path: Path, target: Path) -> None:
    scan = read_scan(path)
    fit = fitted(scan)
    box, plain = BrainBox.of(fit), Scans.of([scan], denoise=False).cropped_to(fit.scans.grid)
    inner = plain_posterior(Fit.of(fit)).expected(tissue_of_label(fit.atlas.table) == INNER)
    arrays = {
        "prior": _prior(box, fit),
        "values": box.values(replace(fit, scans=plain), 0).astype(np.float16),
        "levels": tissue_levels(fit, 0),
        "known": box.taken(fit.voxels.paint(inner)[box.part]) < 0.2,
    }
    save_arrays(target, arrays)


def _prior(box: BrainBox, fit: Estimate) -> np.ndarray:
    return np.round(255 * box.prior(fit)).astype(np.uint8)


def depth(mask: np.ndarray) -> np.ndarray:
    signed = ndimage.distance_transform_edt(mask) - ndimage.distance_transform_edt(~mask)
    return ndimage.gaussian_filter(np.float32(signed - np.sign(signed) / 2), 0.5)
