"""Fitting the atlas to every training head, and keeping a box around both hemispheres' deep structures."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage

from hierseg.core.sparse import grid_points
from hierseg.core.volume import moved, scaling
from hierseg.fit.estimate import Estimate
from hierseg.fit.learnt.deep_box import Box, box_prior, box_values, from_atlas
from hierseg.fit.learnt.picture import tissue_levels
from hierseg.fit.model import Fit
from hierseg.fit.scans import Scans
from hierseg.io.images.volumes import read_scan
from hierseg.methods.mrf.labeller import label_voxels
from training.deep.whole_maps import PLEXUS, Completed, LabelMap, deep_structures, whole_head
from training.fitting import fitted, fitted_to_labels, save_arrays, shipped

WIDE = Box((28, 52, 46), (112, 112, 88))  # It lies symmetrically about the midline.
_MOST_VENTRICLE_MM3 = (
    47_000  # A head with larger ventricles is too unlike the young adults whose maps it would complete.
)


def donors(maps: Sequence[Path]) -> list[Path]:
    return [path for path in maps if np.isin(whole_head(path).labels, (4, 43)).sum() < _MOST_VENTRICLE_MM3]


def save_rendered(path: Path, donor: Path | None, mirror_donor: bool, target: Path) -> None:
    """The box of a label map. With a donor, the map is one of the deep structures alone."""
    head = whole_head(donor or path)
    anatomy: LabelMap | Completed = head
    if donor and mirror_donor:
        anatomy = Completed.of(deep_structures(path), _mirrored(head))
    elif donor:
        anatomy = Completed.of(deep_structures(path), head)
    fit = fitted_to_labels(anatomy)
    to_scan = from_atlas(fit) @ WIDE.to_atlas
    points = moved(fit.scans.to_world @ to_scan, grid_points(WIDE.shape, 1))
    _save(target, fit, to_scan, labels=anatomy.at(points.reshape(*WIDE.shape, 3)))


def save_real(path: Path, target: Path) -> None:
    """The box of a real scan before denoising, with the labels that the Gaussian model computes."""
    scan = read_scan(path)
    fit = fitted(scan)
    to_scan, grid = from_atlas(fit) @ WIDE.to_atlas, fit.scans.grid
    plain = Scans.of([scan], denoise=False).cropped_to(grid)
    numbers = fit.voxels.paint(fit.atlas.table.numbers[label_voxels(Fit.of(fit), "anisotropic")[0]])
    labels = ndimage.affine_transform(numbers, scaling(1 / grid.spacing_mm) @ to_scan, output_shape=WIDE.shape, order=0)
    values = box_values(replace(fit, scans=plain), 0, to_scan, WIDE.shape)
    _save(target, fit, to_scan, labels=labels, values=values.astype(np.float16), levels=tissue_levels(fit, 0))


def _mirrored(head: LabelMap) -> LabelMap:
    table, partner = shipped().table, np.arange(600, dtype=np.uint16)
    assert table.mirror is not None
    partner[table.numbers] = table.numbers[table.mirror]
    partner[list(PLEXUS)] = 163, 164, 136, 137
    return LabelMap(np.ascontiguousarray(partner[head.labels[::-1]]), head.mm)


def _save(target: Path, fit: Estimate, to_scan: np.ndarray, **arrays: np.ndarray) -> None:
    """With the prior, and each voxel's place in the atlas as indices of the box."""
    places = moved(np.linalg.inv(WIDE.to_atlas), fit.warp(moved(to_scan, grid_points(WIDE.shape, 1))))
    arrays["prior"] = np.round(255 * box_prior(fit, to_scan, WIDE.shape)).astype(np.uint8)
    arrays["places"] = places.reshape(*WIDE.shape, 3).astype(np.float16)
    save_arrays(target, arrays)
