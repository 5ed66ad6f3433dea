"""Priors that a tree's leaves bring as volumes: placing them on the scan, by their headers or by fitting them."""

import re
from collections.abc import Callable, Sequence

import numpy as np
from scipy import ndimage

from hierseg.atlas.model import AtlasModel, Neighbours, Sites
from hierseg.core.grid import Samples
from hierseg.core.labels import Label, LabelTable
from hierseg.core.run import warn
from hierseg.core.sparse import Candidates, SparseMaps
from hierseg.core.volume import Volume, moved, scaling, translation
from hierseg.fit.driver import fit_head
from hierseg.fit.quality import Quality
from hierseg.fit.scans import Scans
from hierseg.methods.tree.resolve import fault
from hierseg.methods.tree.settings import TREE
from hierseg.methods.tree.spec import Node, Tree

_TISSUE_NAMES = {"GM": r"gr[ae]y|(?<![a-z])gm(?![a-z])", "WM": r"white|(?<![a-z])wm(?![a-z])", "CSF": r"csf|fluid"}


def own_priors(tree: Tree, leaves: Sequence[Node], scans: Scans, voxels: Samples) -> tuple[np.ndarray, Quality | None]:
    """Each leaf's prior at the voxels (N, leaves), and the judgement of the fit if there was one."""
    used = {leaf.prior: _probabilities(tree, tree.priors[leaf.prior]) for leaf in leaves if leaf.prior}
    quality, places = None, moved(scans.grid.affine, voxels.indices)
    if used and tree.align_priors != "none":
        places, quality = _fitted_places(tree, used, scans, voxels)
    sampled = {"": np.full(len(voxels), 1 / len(leaves), np.float32)}
    for key, volume in used.items():
        affine = volume.affine
        same_voxels = volume.data.shape == scans.first.data.shape and np.allclose(
            affine[:3, :3], scans.first.affine[:3, :3], atol=1e-3
        )
        if quality is None and tree.convention == "emsegment" and same_voxels:
            affine = scans.first.affine  # EMSegment centred its volumes, so their origins mean nothing
        at = moved(np.linalg.inv(affine), places)
        sampled[key] = ndimage.map_coordinates(volume.data, at.T, order=1, mode="nearest")
        outside = ((at < -1) | (at > volume.data.shape)).any(axis=1)
        if quality is None:
            sampled[key][outside] = 0
        if outside.all():
            leaf = next(leaf for leaf in leaves if leaf.prior == key)
            raise fault(
                tree, leaf, f"its prior {key} does not overlap the scan", 'Align it first, or set "align_priors"'
            )
        if quality is None and outside.mean() > 0.5 and not tree.uses_atlas:
            warn(
                f"The prior {key} covers less than half of the scan, and the tree does not ask to align it. Check the result."
            )
    return np.stack([sampled[leaf.prior] for leaf in leaves], axis=1), quality


def _probabilities(tree: Tree, volume: Volume) -> Volume:
    data = np.maximum(np.nan_to_num(volume.data.astype(np.float32)), 0)
    return volume.like(data / np.float32(tree.prior_scale or max(1.0, float(data.max()))))


def _fitted_places(tree: Tree, priors: dict[str, Volume], scans: Scans, voxels: Samples) -> tuple[np.ndarray, Quality]:
    """Where each voxel lies among the priors. They are fitted as an atlas is, so no template image is needed."""
    first = next(iter(priors.values()))
    corners = moved(first.affine, np.array(list(np.ndindex(2, 2, 2))) * (np.array(first.data.shape) - 1))
    to_world = translation(corners.min(axis=0))
    shape = tuple(int(n) for n in np.ptp(corners, axis=0) / TREE.own_priors_mm + 1)
    maps = np.stack(
        [v.resampled(shape, to_world @ scaling(TREE.own_priors_mm), order=1).data for v in priors.values()], axis=3
    )
    fit, quality = fit_head(_as_atlas(tree, list(priors), maps), scans)
    points = voxels.points_mm + ((scans.grid.start - fit.scans.grid.start) * scans.grid.spacing_mm).astype(np.float32)
    warp: Callable[[np.ndarray], np.ndarray] = fit.warp
    if tree.align_priors != "deformable":
        warp = fit.warp.as_polynomial(1, fit.samples.points_mm)
    return moved(to_world, warp(points)), quality


def _as_atlas(tree: Tree, keys: list[str], maps: np.ndarray) -> AtlasModel:
    tissues = []
    for key in keys:
        names = " ".join(leaf.name.lower() for leaf in tree.root.leaves() if leaf.prior == key)
        tissues.append(next((tissue for tissue, pattern in _TISSUE_NAMES.items() if re.search(pattern, names)), ""))
    rim = np.concatenate([np.moveaxis(maps, axis, 0)[[0, -1]].reshape(-1, len(keys)) for axis in range(3)]).mean(axis=0)
    surrounding = (rim > 0.02) | ((rim == rim.max()) & (rim > 0))
    table = LabelTable(
        Label(n + 1, f"prior {n + 1}", "head" if surrounding[n] and not tissue else tissue)
        for n, tissue in enumerate(tissues)
    )
    if not table.brain.any():
        raise fault(
            tree,
            tree.root,
            "every prior reaches the edge of its volume, so they cannot be aligned",
            'Align them first, and set "align_priors" to "none"',
        )
    weights = np.concatenate([np.maximum(1e-3, 1 - maps.sum(axis=3, keepdims=True)), maps], axis=3).reshape(
        -1, len(table)
    )
    priors = SparseMaps.of(
        Candidates.of_all(weights).regrouped(np.arange(len(table)), 6), maps.shape[:3], TREE.own_priors_mm
    )
    nothing = np.empty(0)
    return AtlasModel(
        table, priors, Sites((), 1, nothing), Neighbours(nothing, nothing), None, table.brain, table.brain, nothing, {}
    )
