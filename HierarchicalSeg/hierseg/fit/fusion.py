"""A prior for one scan, from the training subjects that look most like it at each place.

The atlas's one fit brings every template near. Each is then matched to the scan a little further, and they vote by
joint label fusion (Wang et al. 2013).
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from hierseg.atlas.model import Template
from hierseg.core.grid import Samples
from hierseg.core.run import advance, stage
from hierseg.core.sparse import Candidates
from hierseg.core.volume import bounding_box, moved, scaling, translation
from hierseg.fit.estimate import SLOTS
from hierseg.fit.fusion_settings import FUSION
from hierseg.fit.model import Fit
from hierseg.kernels.threads import in_pieces, meanwhile, one_by_one
from hierseg.kernels.wide import image as image_kernel
from hierseg.kernels.wide import patches as kernel
from hierseg.registration.match import matched
from hierseg.registration.warp import Warp

_MARGIN = 5  # voxels: a patch's radius twice, and a shift


@dataclass(frozen=True, eq=False)
class Views:
    """The scan, and each template as it lies on it, on one grid with a margin."""

    voxels: Samples
    target: np.ndarray  # (X, Y, Z) uint8
    values: np.ndarray  # (views, X, Y, Z) uint8
    labels: np.ndarray  # (views, X, Y, Z) uint16


def with_fusion(fit: Fit) -> Fit:
    """The fit with its prior fused from the atlas's templates, if it has some of the scan's contrast."""
    if not fit.atlas.templates or fit.estimate.to_atlas_scale is None:
        return fit
    with stage("Matching the training scans"):
        views = _views(fit)
    with stage("Fusing their labels"):
        return fit.after("fusion", voted(views, SLOTS))


def _views(fit: Fit) -> Views:
    atlas, to_atlas, voxels, excluded = fit.atlas, fit.warp, fit.voxels, fit.scans.excluded
    coming_image = meanwhile(lambda: Template.stored(fit.estimate.image_on_atlas_scale()))
    spacing, mask = voxels.spacing_mm, voxels.paint(np.ones(len(voxels), bool))
    box = bounding_box(mask, np.full(3, 3))
    if excluded is None:
        compared = mask[box]
    else:
        compared = mask[box] & ~excluded[box]
    samples = Samples.within(compared, spacing, FUSION.sample_mm)
    near = Samples.within(ndimage.maximum_filter(mask[box], 7), spacing)
    grid = Warp.affine(
        translation([s.start for s in box] * spacing), (np.array(near.shape) - 1) * spacing, FUSION.knot_mm
    )
    knots, points, stiffness = grid.knot_points(), near.points_mm, np.full(grid.cells, FUSION.stiffness, np.float32)
    in_atlas = to_atlas(moved(grid.matrix, knots))
    mirror = translation(atlas.priors.extent_mm * [1, 0, 0]) @ scaling(np.array([-1, 1, 1]))
    turns = [
        (template, flip) for template in atlas.templates for flip in (False, True) if template.mirrored or not flip
    ]
    image = coming_image()[box]
    wanted, target = samples.read(image), np.pad(image, _MARGIN, "edge")
    places = np.ravel_multi_index((near.indices + _MARGIN).T, target.shape).astype(np.int32)
    values, labels = (np.empty((len(turns), *target.shape), kind) for kind in (np.uint8, np.uint16))

    def view(number: int) -> None:
        template, flip = turns[number]
        if flip:
            turn = mirror
        else:
            turn = np.eye(4)
        matrix = template.from_atlas.matrix @ turn @ to_atlas.matrix @ grid.matrix
        displaced = moved(np.linalg.inv(matrix), template.from_atlas(moved(turn, in_atlas))) - knots
        warp = Warp(matrix, displaced.reshape(grid.knots.shape), FUSION.knot_mm)
        warp = matched(warp, samples, wanted, template.values, stiffness, FUSION.iterations)
        if flip and atlas.table.mirror is not None:
            traced = atlas.table.mirror.take(template.labels)
        else:
            traced = template.labels
        to_template = np.ascontiguousarray(warp.matrix[:3], np.float32)
        values[number] = labels[number] = 0
        image_kernel.look_up(
            points,
            template.values,
            traced,
            warp.knots,
            FUSION.knot_mm,
            to_template,
            places,
            values[number].ravel(),
            labels[number].ravel(),
        )
        _extend_edges(values[number])
        _extend_edges(labels[number])

    for done, _ in enumerate(one_by_one(view, len(turns)), 1):
        advance(done / len(turns))
    return Views(Samples.within(np.pad(mask[box], _MARGIN), spacing), target, values, labels)


def _extend_edges(padded: np.ndarray) -> None:
    """Fill the margin with the nearest voxel inside it, for a brain that the edge of the scan cuts."""
    for axis in range(3):
        planes = np.moveaxis(padded, axis, 0)
        planes[:_MARGIN], planes[-_MARGIN:] = planes[_MARGIN], planes[-_MARGIN - 1]


def _offsets(shape: tuple[int, ...], radius: np.ndarray) -> np.ndarray:
    """The flat offsets within a box, nearest first."""
    steps = np.argwhere(np.ones(2 * radius + 1)) - radius
    steps = steps[np.argsort((steps**2).sum(axis=1), kind="stable")]
    return (steps @ [shape[1] * shape[2], shape[2], 1]).astype(np.int32)


def voted(views: Views, slots: int) -> Candidates:
    """Each patch's weights hold for all its voxels. The summed votes are squared, since overlapping patches blur them.

    A voxel on which all views agree gets that label without a vote.
    """
    voxels, shape = views.voxels, views.target.shape
    radius = np.minimum(2, np.round(FUSION.patch_mm / voxels.spacing_mm)).astype(int)
    patch, shifts = np.sort(_offsets(shape, radius)), _offsets(shape, radius // 2)
    disputed = _disputed(views)
    centres = _patch_centres(disputed, radius)
    choices, weights, counts = _ballots(views, centres, radius, shifts)
    advance(0.6)
    row_at = np.full(views.target.size, -1, np.int32)
    row_at[centres] = np.arange(len(centres))
    out, labels = Candidates.empty(len(voxels), slots), views.labels.reshape(len(views.labels), -1)

    def vote(p: slice) -> None:
        out.labels[p], out.weights[p] = 0, 0
        out.labels[p, 0], out.weights[p, 0] = labels[0].take(voxels.flat[p]), 1
        rows = p.start + np.flatnonzero(disputed.take(voxels.flat[p]))
        found = Candidates.empty(len(rows), slots)
        kernel.vote(
            voxels.flat[rows], patch, shifts, row_at, choices, weights, counts, labels, found.labels, found.weights
        )
        out.labels[rows], out.weights[rows] = found.labels, found.weights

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
    lattice = np.zeros(disputed.shape, bool)
    lattice[tuple(slice(None, None, max(1, r)) for r in radius)] = True
    lattice &= ndimage.maximum_filter(disputed, np.minimum(3, 2 * radius + 1))
    return np.flatnonzero(lattice).astype(np.int32)


def _ballots(
    views: Views, centres: np.ndarray, radius: np.ndarray, shifts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each patch, the shifted views that get a say, their weights and their number, as `cast_ballots` gives them."""
    shape, count = views.target.shape, len(views.values)
    plane, depth = np.sort(_offsets(shape, radius * [1, 1, 0])), 2 * radius[2] + 1
    target, values, x_step = views.target.ravel(), views.values.reshape(count, -1), shape[1] * shape[2]
    rows = (len(centres), Template.MOST_VIEWS)
    choices, weights, counts = np.empty(rows, np.uint16), np.empty(rows, np.float32), np.empty(len(centres), np.uint8)

    def weigh(p: slice) -> None:
        slab = slice((centres[p][0] // x_step - 3) * x_step, (centres[p][-1] // x_step + 4) * x_step)
        lanes = np.zeros((len(target[slab]), Template.MOST_VIEWS), np.uint8)
        lanes[:, :count] = values[:, slab].T
        shift = np.empty(choices[p].shape, np.uint8)
        kernel.search(centres[p] - slab.start, plane, depth, shifts, target[slab], lanes, shift)
        kernel.weigh(centres[p], plane, depth, shifts, target, values, shift, FUSION.ridge, weights[p])
        kernel.cast_ballots(shift, weights[p], choices[p], counts[p])

    in_pieces(weigh, len(centres))
    return choices, weights, counts
