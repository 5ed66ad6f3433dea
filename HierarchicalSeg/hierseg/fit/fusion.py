"""A prior for one scan, from the training subjects that look most like it at each place.

The atlas's one fit brings every template near. Each is then matched to the scan a little further, and they vote by
joint label fusion (Wang et al. 2013).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from hierseg.atlas.model import Atlas, Template
from hierseg.core.grid import Samples
from hierseg.core.run import advance, stage
from hierseg.core.sparse import Candidates
from hierseg.core.volume import bounding_box, moved, scaling, translation
from hierseg.fit.model import SLOTS, Fit
from hierseg.kernels.image import look_up
from hierseg.kernels.threads import in_pieces, one_by_one
from hierseg.kernels.wide import patches as kernel
from hierseg.registration.match import matched
from hierseg.registration.warp import Warp

NODE_MM = 4.0
SAMPLE_MM = 2.0
STIFFNESS = 0.3
ITERATIONS = 10
PATCH_MM = 2.0  # the radius of a patch, and the step between patches
RIDGE = 0.1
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
    if not fit.atlas.templates or fit.to_atlas_scale is None:
        return fit
    (gain, *_), (offset, *_) = fit.to_atlas_scale
    image = fit.scans.values[..., 0] / fit.appearance.bias.gain()[..., 0] * gain + offset
    with stage("Matching the training scans"):
        views = _views(fit.atlas, fit.warp, Template.stored(image), fit.voxels, fit.scans.excluded)
    with stage("Fusing their labels"):
        return replace(fit, fused=voted(views, SLOTS))


def _views(atlas: Atlas, to_atlas: Warp, image: np.ndarray, voxels: Samples, excluded: np.ndarray | None) -> Views:
    spacing, mask = voxels.spacing_mm, voxels.paint(np.ones(len(voxels), bool))
    box = bounding_box(mask, np.full(3, 3))
    image, mask = image[box], mask[box]
    samples = Samples.within(mask if excluded is None else mask & ~excluded[box], spacing, SAMPLE_MM)
    near, wanted = Samples.within(ndimage.maximum_filter(mask, 7), spacing), samples.read(image)
    grid = Warp.affine(translation([s.start for s in box] * spacing), (np.array(mask.shape) - 1) * spacing, NODE_MM)
    nodes, points, stiffness = grid.node_points(), near.points_mm, np.full(grid.cells, STIFFNESS, np.float32)
    in_atlas = to_atlas(moved(grid.matrix, nodes))
    mirror = translation(atlas.priors.extent_mm * [1, 0, 0]) @ scaling(np.array([-1, 1, 1]))
    turns = [(own, flip) for own in atlas.templates for flip in (False, True)[: 1 + own.mirrored]]
    target = np.pad(image, _MARGIN, "edge")
    values, labels = (np.empty((len(turns), *target.shape), kind) for kind in (np.uint8, np.uint16))

    def view(number: int) -> None:
        template, flip = turns[number]
        turn = mirror if flip else np.eye(4)
        matrix = template.from_atlas.matrix @ turn @ to_atlas.matrix @ grid.matrix
        displaced = moved(np.linalg.inv(matrix), template.from_atlas(moved(turn, in_atlas))) - nodes
        warp = Warp(matrix, displaced.reshape(grid.nodes.shape), NODE_MM)
        warp = matched(warp, samples, wanted, template.values, stiffness, ITERATIONS)
        own, its = np.empty(len(near), np.uint8), np.empty(len(near), np.uint16)
        look_up(warp(points), template.values, template.labels, own, its)
        values[number] = np.pad(near.paint(own), _MARGIN, "edge")
        if flip and atlas.table.mirror is not None:
            its = atlas.table.mirror[its]
        labels[number] = np.pad(near.paint(its), _MARGIN, "edge")

    for done, _ in enumerate(one_by_one(view, len(turns)), 1):
        advance(done / len(turns))
    return Views(Samples.within(np.pad(mask, _MARGIN), spacing), target, values, labels)


def _offsets(shape: tuple[int, ...], radius: np.ndarray) -> np.ndarray:
    """The flat offsets within a box, nearest first."""
    steps = np.argwhere(np.ones(2 * radius + 1)) - radius
    steps = steps[np.argsort((steps**2).sum(axis=1), kind="stable")]
    return (steps @ [shape[1] * shape[2], shape[2], 1]).astype(np.int32)


def voted(views: Views, slots: int) -> Candidates:
    """Each patch's weights hold for all its voxels. The summed votes are squared, since overlapping patches blur them."""
    voxels, shape, count = views.voxels, views.target.shape, len(views.values)
    radius = np.minimum(2, np.round(PATCH_MM / voxels.spacing_mm)).astype(int)
    patch, shifts = np.sort(_offsets(shape, radius)), _offsets(shape, radius // 2)
    lattice = np.zeros(shape, bool)
    lattice[tuple(slice(None, None, max(1, r)) for r in radius)] = True
    lattice &= ndimage.maximum_filter(voxels.paint(np.ones(len(voxels), bool)), np.minimum(3, 2 * radius + 1))
    centres, plane = np.flatnonzero(lattice).astype(np.int32), shape[1] * shape[2]
    shift = np.empty((len(centres), Template.MOST_VIEWS), np.uint8)
    weights = np.empty(shift.shape, np.float32)

    def weigh(p: slice) -> None:
        planes = slice(centres[p][0] // plane - 3, centres[p][-1] // plane + 4)
        own, target = centres[p] - planes.start * plane, views.target[planes].ravel()
        lanes = np.zeros((len(target), Template.MOST_VIEWS), np.uint8)
        lanes[:, :count] = views.values[:, planes].reshape(count, -1).T
        kernel.search(own, patch, shifts, target, lanes, shift[p])
        kernel.weigh(own, patch, shifts, target, lanes, count, shift[p], RIDGE, weights[p])

    in_pieces(weigh, len(centres), pieces=8)
    advance(0.6)
    row_at = np.full(views.target.size, -1, np.int32)
    row_at[centres] = np.arange(len(centres))
    out, labels = Candidates.empty(len(voxels), slots), views.labels.reshape(count, -1)
    in_pieces(
        lambda p: kernel.vote(
            voxels.flat[p], patch, shifts, row_at, shift, weights, labels, out.labels[p], out.weights[p]
        ),
        len(voxels),
    )
    return out
