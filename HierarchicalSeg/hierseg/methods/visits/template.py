"""A person's mean head, and the smooth map from it to each visit.

The mean head lies midway between the visits, in pose and in shape, so that no visit is treated differently from another
(Reuter et al. 2012). Change is then measured by how each map stretches the mean head's labels (Ashburner and Ridgway 2013).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from hierseg.core.grid import Samples
from hierseg.core.masks import grown, without_specks
from hierseg.core.run import advance
from hierseg.core.volume import Volume, moved, scaling, translation
from hierseg.fit.scans import Scans
from hierseg.kernels.threads import together
from hierseg.methods.visits.brightness import Edges, gain, in_contrast_of
from hierseg.methods.visits.settings import VISITS, MatchingRound
from hierseg.registration.match import matched
from hierseg.registration.search import align_rigidly
from hierseg.registration.warp import Warp

_BYTES = 150  # a standardised value of 1, in the images of bytes that are matched
_WHOLE = 0.999  # the share of a voxel that is shown, if only rounding takes from it


def poses(visits: Sequence[Scans]) -> list[np.ndarray]:
    """The rigid map from the mean head's millimetres to each visit's."""
    first = visits[0]

    def aligned(other: Scans) -> np.ndarray:
        by_headers = np.linalg.inv(other.to_world) @ first.to_world
        return align_rigidly(
            first.values[..., 0], first.grid.spacing_mm, other.values[..., 0], other.grid.spacing_mm, by_headers
        )[0]

    found = np.array([np.eye(4), *map(aligned, visits[1:])])
    mean, centre = np.eye(4), first.extent_mm / 2
    mean[:3, :3] = Rotation.from_matrix(found[:, :3, :3]).mean().as_matrix()
    mean[:3, 3] = (found @ [*centre, 1]).mean(axis=0)[:3] - mean[:3, :3] @ centre
    return list(found @ np.linalg.inv(mean))


def shared_grid(visits: Sequence[Scans], poses: Sequence[np.ndarray]) -> tuple[tuple[int, ...], np.ndarray]:
    """The shape and the affine of a grid of cubes over what all the visits cover."""
    mm = max(1.0, *(float(visit.grid.spacing_mm.min()) for visit in visits))
    corners = np.array(list(np.ndindex(2, 2, 2)))
    boxes = np.array([moved(np.linalg.inv(pose), corners * x.extent_mm) for x, pose in zip(visits, poses, strict=True)])
    low, high = boxes.min(axis=1).max(axis=0), boxes.max(axis=1).min(axis=0)
    return tuple(max(1, int(n) + 1) for n in (high - low) / mm), translation(low) @ scaling(mm)


def _posed(data: np.ndarray, to_indices: np.ndarray, shape: tuple[int, ...], outside: float) -> np.ndarray:
    return ndimage.affine_transform(data, to_indices, output_shape=shape, output=np.float32, order=1, cval=outside)


def filled(values: np.ndarray) -> np.ndarray:
    """With the empty voxels at a mask's edge like their neighbours, so that interpolation does not darken it. Others are 0."""
    empty, values = np.isnan(values), np.nan_to_num(values)
    rim = np.nonzero(grown(~empty) & empty)
    total, count = (ndimage.uniform_filter(data, 3)[rim] for data in (values, (~empty).astype(np.float32)))
    values[rim] = total / np.maximum(count, 0.01)
    return values


def mean_head(visits: Sequence[Scans], poses: Sequence[np.ndarray]) -> Scans:
    """Each channel's mean over the rigidly aligned visits. It shows only what every one of them shows."""
    shape, affine = shared_grid(visits, poses)
    name, channels = f"the mean of {visits[0].first.source} and its other visits", []
    unseen = np.zeros(shape, bool)
    for channel in range(visits[0].values.shape[3]):
        total = np.zeros(shape, np.float32)
        for visit, pose in zip(visits, poses, strict=True):
            to_indices, values = scaling(1 / visit.grid.spacing_mm) @ pose @ affine, visit.values[..., channel]
            shown = _posed((~np.isnan(values)).view(np.uint8), to_indices, shape, -1)
            total += np.where(shown > 0.5, _posed(filled(values), to_indices, shape, 0), np.float32(np.nan))
            unseen |= shown < 0
        told = max((visit.told[channel] for visit in visits), key=lambda own: own.contrast)
        channels.append(Volume(total / len(visits), affine, name, told=told))
    head = Scans.of(channels, align=False)
    unseen = head.grid.take_labels(channels[0].like(unseen.view(np.uint8))) > 0
    return replace(head, excluded=unseen, unseen=unseen)


@dataclass(frozen=True, eq=False)
class Visit:
    scans: Scans
    image: np.ndarray  # the first channel as it is matched: without NaN, and as sharp as the other visits
    warp: Warp  # from the millimetres of the mean head's working grid to the indices of the visit's

    @classmethod
    def posed(cls, scans: Scans, pose: np.ndarray, head: Scans) -> "Visit":
        matrix = scaling(1 / scans.grid.spacing_mm) @ pose @ head.to_world
        return cls(
            scans, np.nan_to_num(scans.values[..., 0]), Warp.affine(matrix, head.extent_mm, VISITS.rounds[0].knot_mm)
        )

    def showing(self, image: np.ndarray) -> "Visit":
        return replace(self, image=image)

    def at(self, samples: Samples, image: np.ndarray | None = None) -> np.ndarray:
        if image is None:
            values = self.image
        else:
            values = image
        return ndimage.map_coordinates(values, self.warp(samples.points_mm).T, order=1, mode="nearest")

    def rigid(self, head: Scans) -> np.ndarray:
        """The visit on the mean head's working grid, without its deformation. It is NaN beyond the scan."""
        return self._on_grid_of(head, np.nan_to_num(self.scans.values[..., 0]), np.nan)

    def shown(self, head: Scans) -> np.ndarray:
        """The share of each voxel of the mean head's working grid that the visit shows, without its deformation."""
        return self._on_grid_of(head, (~self.scans.empty(0)).view(np.uint8), 0)

    def _on_grid_of(self, head: Scans, data: np.ndarray, outside: float) -> np.ndarray:
        return _posed(data, self.warp.matrix @ scaling(head.grid.spacing_mm), head.grid.shape, outside)

    def to_world(self, points_mm: np.ndarray) -> np.ndarray:
        """From the millimetres of the mean head's working grid to the visit's RAS."""
        return moved(self.scans.grid.affine, self.warp(points_mm))

    def to_mean_head(self) -> Warp:
        """From the millimetres of the visit's working grid to those of the mean head's."""
        forward = replace(self.warp, matrix=scaling(self.scans.grid.spacing_mm) @ self.warp.matrix)
        like = Warp.affine(np.linalg.inv(forward.matrix), self.scans.extent_mm, VISITS.rounds[-1].knot_mm)
        return Warp.through(forward.inverse, like.matrix, like)


def _not_in_all(head: Scans, visits: Sequence[Visit]) -> np.ndarray:
    """In and beside what some visit lacks. A mask's edge is matched where all the visits have it at about one place.

    A voxel that is partly empty counts as lacking, since it is darker than its tissue. So does a sulcus that only one
    visit's mask has emptied, however thin it is.
    """
    shown = np.array([visit.shown(head) for visit in visits])
    least, most = shown.min(axis=0), shown.max(axis=0)
    lacking = without_specks((most > 0) & (least < _WHOLE))
    if head.unseen is not None:
        lacking = lacking | head.unseen
    emptied = (most > _WHOLE) & (least < 0.5)
    return grown(grown(lacking) | emptied)


def registered(head: Scans, near: np.ndarray, visits: Sequence[Visit]) -> list[Visit]:
    """Each visit is matched to the mean of all, within the mask `near`. After each round the mean displacement is removed."""
    near, edges = near & ~_not_in_all(head, visits), Edges.of(head)
    for number, settings in enumerate(VISITS.rounds):
        warps = _matched_to_their_mean(head, near, edges, visits, settings)
        drift = np.mean([warp.knots for warp in warps], axis=0)
        visits = [
            replace(x, warp=replace(w, knots=w.knots - drift).unfolded()) for x, w in zip(visits, warps, strict=True)
        ]
        advance((number + 1) / len(VISITS.rounds))
    return list(visits)


def _matched_to_their_mean(
    head: Scans, near: np.ndarray, edges: Edges, visits: Sequence[Visit], settings: MatchingRound
) -> list[Warp]:
    samples = Samples.within(near, head.grid.spacing_mm, settings.sample_mm)
    values = together(*(partial(visit.at, samples) for visit in visits))
    mean, sampled_edges = np.mean(values, axis=0), edges.at(samples)
    knot_mm = max(settings.knot_mm, 2 * float(head.grid.spacing_mm.min()))

    def improved(visit: Visit, own: np.ndarray) -> Warp:
        warp = visit.warp.regridded(knot_mm, head.extent_mm)
        wanted = _as_bytes(in_contrast_of(samples, own, mean, sampled_edges))
        stiffness = np.full(warp.cells, settings.stiffness, np.float32)
        return matched(warp, samples, wanted, _as_bytes(visit.image), stiffness, settings.iterations)

    return together(*(partial(improved, *pair) for pair in zip(visits, values, strict=True)))


def _as_bytes(values: np.ndarray) -> np.ndarray:
    return np.asarray(np.clip(values * _BYTES + 0.5, 0, 255), np.uint8)


def seen_by(head: Scans, samples: Samples, visits: Sequence[Visit]) -> Scans:
    """The mean head, with these visits' mean at the samples: deformed onto it, and under its own bias field."""
    values = head.values.copy()
    for channel in range(values.shape[3]):
        old = samples.read(head.values)[:, channel]
        new = np.mean([visit.at(samples, filled(visit.scans.values[..., channel])) for visit in visits], axis=0)
        new = (new - head.offsets[channel]).astype(np.float32) / np.float32(head.gains[channel])
        new = new / gain(samples, new * ~np.isnan(old), np.nan_to_num(old), VISITS.bias_blur_mm)
        values.reshape(-1, values.shape[3])[samples.flat, channel] = np.where(np.isnan(old), old, new)
    return replace(head, values=values, removed=())
