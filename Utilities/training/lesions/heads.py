"""The training heads in the classifier's box, and the patients' lesion masks in the atlas's space."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy import ndimage

from hierseg.core.sparse import grid_points
from hierseg.core.volume import bounding_box, moved
from hierseg.fit.estimate import Estimate
from hierseg.fit.learnt.picture import tissue_levels
from hierseg.fit.learnt.tissue_box import BrainBox
from hierseg.fit.scans import Scans
from hierseg.io.images.volumes import read_labels, read_scan
from hierseg.io.models.resources import sample_scan
from hierseg.io.models.shipped import lesion_frequency
from hierseg.methods.lesions.network import PARTS, odds_of_place
from hierseg.methods.mrf.labeller import label_voxels
from hierseg.pipeline.additions import Additions
from training.fitting import fitted, save_arrays, shipped
from training.tissues.brains import boxed, depth


@dataclass(frozen=True, eq=False)
class Head:
    labels: np.ndarray
    ventricle_depth: np.ndarray  # the signed distance from the lateral ventricles' wall, which is positive inside
    tip_mm: np.ndarray  # the distance from the front and the back tips of those ventricles
    septum: np.ndarray  # a mask of the thin sheet between the two. The corpus callosum in front of it is thicker.
    prior: np.ndarray  # (cells, parts) in 255ths
    in_atlas: np.ndarray  # (cells, 3)
    place: np.ndarray  # (cells) what the place adds to the log odds
    darkness: np.ndarray | None = None  # of a real T1 scan: white matter is 0, grey matter 1, and fluid 2


def save_label_map(path: Path, target: Path) -> None:
    save_arrays(target, _arrays(*boxed(path)))


def save_real_head(path: Path, target: Path) -> None:
    """Its labels are computed."""
    fit, _ = Additions().fit(shipped(), Scans.of([read_scan(path)]))
    estimate, box = fit.estimate, BrainBox.of(fit.estimate)
    labels = fit.voxels.paint(fit.atlas.table.numbers[label_voxels(fit, "anisotropic")[0]])[box.part]
    for axis, (cells, mm) in enumerate(zip(box.cells, box.spacing_mm, strict=True)):
        labels = labels.take(np.rint(np.arange(2 * cells) / mm).astype(int), axis, mode="clip")
    fluid, grey, white = tissue_levels(estimate, 0)
    darkness = np.interp(box.values(estimate, 0), (fluid, grey, white, 2 * white - grey), (2, 1, 0, -1))
    save_arrays(target, _arrays(estimate, box, labels.clip(0)) | {"darkness": darkness.astype(np.float16)})


def _arrays(fit: Estimate, box: BrainBox, labels: np.ndarray) -> dict[str, np.ndarray]:
    points, (frequency, spacing_mm) = box.cells_in_atlas(fit), lesion_frequency()
    sides = [np.isin(labels, numbers) for numbers in ((4, 31, 136, 137), (43, 63, 163, 164))]
    tips, along = np.zeros(labels.shape, bool), np.arange(labels.shape[1])[:, None]
    for side in sides:
        span = bounding_box(side)[1]
        tips |= side & ((along < span.start + 4) | (along >= span.stop - 4))
    left, right = (
        ndimage.maximum_filter1d(side, 5, 0, origin=shift) for side, shift in zip(sides, (2, -2), strict=True)
    )
    return {
        "tip_mm": ndimage.distance_transform_edt(~tips).astype(np.float16),
        "septum": left & right,
        "labels": labels.astype(np.int16),
        "ventricle_depth": depth(np.isin(labels, (4, 43, 5, 44, 31, 63, 136, 137, 163, 164))).astype(np.float16),
        "prior": np.round(255 * box.prior(fit, PARTS)).astype(np.uint8),
        "in_atlas": points.reshape(*box.cells, 3),
        "place": odds_of_place(ndimage.map_coordinates(frequency, points.T / spacing_mm, order=1)).reshape(box.cells),
    }


@cache
def _atlas_in_mni() -> np.ndarray:
    """Where each millimetre of the atlas lies in MNI space, which is the sample scan's."""
    fit, shape = fitted(read_scan(sample_scan())), tuple(shipped().priors.extent_mm.astype(int) + 1)
    return moved(fit.scans.to_world, fit.warp.inverse(grid_points(shape, 1))).reshape(*shape, 3)


def save_mask(path: Path, target: Path) -> None:
    mask, places = read_labels(path), _atlas_in_mni()
    at = moved(np.linalg.inv(mask.affine), places.reshape(-1, 3))
    inside = ndimage.map_coordinates((mask.data > 0).view(np.uint8), at.T, order=0)
    save_arrays(target, {"inside": inside.reshape(places.shape[:3])})
