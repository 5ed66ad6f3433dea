"""A prior for one scan, from the training subjects that look most like it at each place.

The atlas's one fit brings every template near. Each is then matched to the scan a little further, and they vote by
joint label fusion (Wang et al. 2013).
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from hierseg.atlas.model import AtlasModel, Template
from hierseg.core.grid import Samples
from hierseg.core.masks import grown
from hierseg.core.run import advance, stage
from hierseg.core.sparse import Candidates
from hierseg.core.volume import bounding_box, moved, scaling, translation
from hierseg.fit.estimate import SLOTS, Estimate
from hierseg.fit.fusion_settings import FUSION
from hierseg.fit.model import Fit
from hierseg.kernels.threads import in_pieces, meanwhile, one_by_one
from hierseg.kernels.wide import image as image_kernel
from hierseg.kernels.wide import patches as kernel
from hierseg.registration.match import matched
from hierseg.registration.warp import Warp

_REACH = 3  # voxels: a patch's radius and a shift
_MARGIN = 5  # voxels: a patch's radius twice, and a shift


@dataclass(frozen=True, eq=False)
class Views:
    """The scan, and each template as it lies on it, on one grid with a margin."""

    voxels: Samples
    target: np.ndarray  # (X, Y, Z) uint8
    values: np.ndarray  # (views, X, Y, Z) uint8
    labels: np.ndarray  # (views, X, Y, Z) of the table's `index_type`


def with_fusion(estimate: Estimate) -> Fit:
    """The fit, with its prior fused from the atlas's templates if it has some of the scan's contrast."""
    if not estimate.atlas.templates or estimate.to_atlas_scale is None:
        return Fit.of(estimate)
    with stage("Matching the training scans"):
        views = _views(estimate)
    with stage("Fusing their labels"):
        ballots = Ballots.of(views)
        del views  # Their values take much memory, and the vote needs only their labels.
        advance(0.6)
        return Fit(estimate, estimate.atlas, voted(ballots, SLOTS), ("fusion",))


def _views(estimate: Estimate) -> Views:
    to_atlas, voxels, excluded = estimate.warp, estimate.voxels, estimate.scans.excluded
    spacing, whole_mask = voxels.spacing_mm, voxels.paint(np.ones(len(voxels), bool))
    box = bounding_box(whole_mask, _REACH)
    mask = compared = whole_mask[box]
    coming_places = meanwhile(partial(_seen_by_patches, mask, spacing))
    if excluded is not None:
        compared = mask & ~excluded[box]
    corner_mm, extent_mm = [side.start for side in box] * spacing, (np.array(mask.shape) - 1) * spacing
    grid = Warp.affine(translation(corner_mm), extent_mm, FUSION.knot_mm)
    scaled, image = estimate.image_on_atlas_scale[box], np.empty(mask.shape, np.uint8)
    in_pieces(lambda x: np.copyto(image[x], Template.stored(scaled[x])), len(image))
    samples = Samples.within(compared, spacing, FUSION.sample_mm)
    wanted, stiffness = samples.read(image), np.full(grid.cells, FUSION.stiffness, np.float32)
    knots, turns = grid.knot_points(), _turns(estimate.atlas)
    in_atlas = to_atlas(moved(grid.matrix, knots))
    voters = Samples.within(np.pad(mask, _MARGIN), spacing)
    values, labels = (np.empty((len(turns), *voters.shape), kind) for kind in (np.uint8, turns[0].renumbered.dtype))
    near, planes_mm = coming_places()

    def view(number: int) -> None:
        template, turn, renumbered = turns[number]
        matrix = template.from_atlas.matrix @ turn @ to_atlas.matrix @ grid.matrix
        displaced = moved(np.linalg.inv(matrix), template.from_atlas(moved(turn, in_atlas))) - knots
        warp = Warp(matrix, displaced.reshape(grid.knots.shape), FUSION.knot_mm)
        warp = matched(warp, samples, wanted, template.values, stiffness, FUSION.iterations)
        to_template = np.ascontiguousarray(warp.matrix[:3], np.float32)
        image_kernel.look_up(
            near, planes_mm, template.values, template.labels, renumbered, warp.knots, FUSION.knot_mm, to_template,
            values[number], labels[number],
        )  # fmt: skip

    for done, _ in enumerate(one_by_one(view, len(turns)), 1):
        advance(done / len(turns))
    return Views(voters, np.pad(image, _MARGIN, "edge"), values, labels)


class _Turn(NamedTuple):
    """One way in which a template votes: as it is, or left for right."""

    template: Template
    matrix: np.ndarray  # within the atlas's millimetres
    renumbered: np.ndarray  # (labels) what each of its labels becomes


def _turns(atlas: AtlasModel) -> list[_Turn]:
    same = np.arange(len(atlas.table), dtype=atlas.table.index_type)
    mirror = translation(atlas.priors.extent_mm * [1, 0, 0]) @ scaling(np.array([-1, 1, 1]))
    turns = []
    for template in atlas.templates:
        turns.append(_Turn(template, np.eye(4), same))
        if template.mirrored:
            turns.append(_Turn(template, mirror, same[atlas.table.mirror]))
    return turns


def _seen_by_patches(mask: np.ndarray, spacing_mm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The voxels near a mask, as bytes on its grid with a margin, and where that grid's planes (3, longest side) lie in the mask's.

    The margin shows the nearest voxel inside it, for a brain that the edge of the scan cuts.
    """
    for _ in range(_REACH):
        mask = grown(mask)
    near = np.pad(mask, _MARGIN, "edge")
    planes = np.clip(np.arange(max(near.shape)) - _MARGIN, 0, np.c_[list(mask.shape)] - 1)
    return near.view(np.uint8), planes.astype(np.float32) * spacing_mm.astype(np.float32)[:, None]


def _offsets(shape: tuple[int, ...], radius: np.ndarray) -> np.ndarray:
    """The flat offsets within a box, nearest first."""
    steps = np.argwhere(np.ones(2 * radius + 1)) - radius
    steps = steps[np.argsort((steps**2).sum(axis=1), kind="stable")]
    return (steps @ [shape[1] * shape[2], shape[2], 1]).astype(np.int32)


class _Patch(NamedTuple):
    plane: np.ndarray  # the flat offsets of its voxels across z
    depth: int  # along z
    shifts: np.ndarray  # the flat offsets by which a view's patch may be moved


@dataclass(frozen=True, eq=False)
class Ballots:
    """Which shifted views have a say in each patch, and how much."""

    voxels: Samples
    labels: np.ndarray  # (views, flat voxels)
    disputed: np.ndarray  # the mask of the voxels on which the views disagree
    centres: np.ndarray  # of the patches
    patch: _Patch
    cast: tuple[np.ndarray, np.ndarray, np.ndarray]  # see `_cast`

    @classmethod
    def of(cls, views: Views) -> "Ballots":
        voxels, shape = views.voxels, views.target.shape
        radius = np.minimum(2, np.round(FUSION.patch_mm / voxels.spacing_mm)).astype(int)
        patch = _Patch(np.sort(_offsets(shape, radius * [1, 1, 0])), 2 * radius[2] + 1, _offsets(shape, radius // 2))
        disputed, labels = _disputed(views), views.labels.reshape(len(views.labels), -1)
        centres = _patch_centres(disputed, radius)
        return cls(voxels, labels, disputed, centres, patch, _cast(views, centres, patch))


def voted(ballots: Ballots, slots: int) -> Candidates:
    """Each patch's weights hold for all its voxels. The summed votes are squared, since overlapping patches blur them.

    A voxel on which all views agree gets that label without a vote.
    """
    voxels, labels = ballots.voxels, ballots.labels
    out, row_at = Candidates.empty(len(voxels), slots), np.full(labels.shape[1], -1, np.int32)
    row_at[ballots.centres] = np.arange(len(ballots.centres))

    def vote(p: slice) -> None:
        out.labels[p], out.weights[p] = 0, 0
        out.labels[p, 0], out.weights[p, 0] = labels[0].take(voxels.flat[p]), 1
        rows = p.start + np.flatnonzero(ballots.disputed.take(voxels.flat[p]))
        found = Candidates.empty(len(rows), slots)
        kernel.vote(voxels.flat[rows], *ballots.patch, row_at, *ballots.cast, labels, found.labels, found.weights)
        out.put(rows, found)

    voxels.in_pieces(vote)
    return out


def _disputed(views: Views) -> np.ndarray:
    """The mask of the voxels on which the views disagree."""
    disputed = views.voxels.paint(np.ones(len(views.voxels), bool))

    def compare(x: slice) -> None:
        disputed[x] &= (views.labels[:, x] != views.labels[0, x]).any(axis=0)

    in_pieces(compare, len(disputed))
    return disputed


def _patch_centres(disputed: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """The flat indices of a lattice with steps of one radius, around the voxels of a mask."""
    lattice, centres = tuple(slice(None, None, max(1, r)) for r in radius), np.zeros(disputed.shape, bool)
    centres[lattice] = grown(disputed, np.flatnonzero(radius))[lattice]
    return np.flatnonzero(centres).astype(np.int32)


def _cast(views: Views, centres: np.ndarray, patch: _Patch) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each patch, the shifted views that get a say, their weights and their number, as `cast_ballots` gives them."""
    shape, count = views.target.shape, len(views.values)
    plane, depth, shifts = patch
    target, values, x_step = views.target.ravel(), views.values.reshape(count, -1), shape[1] * shape[2]
    rows = (len(centres), Template.MOST_VIEWS)
    choices, weights, counts = np.empty(rows, np.uint16), np.empty(rows, np.float32), np.empty(len(centres), np.uint8)

    def weigh(p: slice) -> None:
        slab = slice((centres[p][0] // x_step - 3) * x_step, (centres[p][-1] // x_step + 4) * x_step)
        lanes = np.empty((len(target[slab]), Template.MOST_VIEWS), np.uint8)
        kernel.side_by_side(values, slab.start, lanes)
        shift = np.empty(choices[p].shape, np.uint8)
        kernel.search(centres[p] - slab.start, plane, depth, shifts, target[slab], lanes, shift)
        kernel.weigh(centres[p], plane, depth, shifts, target, values, shift, FUSION.ridge, weights[p])
        kernel.cast_ballots(shift, weights[p], choices[p], counts[p])

    in_pieces(weigh, len(centres))
    return choices, weights, counts
