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
from hierseg.core.run import advance
from hierseg.core.volume import Volume, moved, scaling, translation
from hierseg.fit.scans import Scans
from hierseg.kernels.threads import together
from hierseg.registration.match import matched
from hierseg.registration.search import align_rigidly
from hierseg.registration.warp import Warp


@dataclass(frozen=True)
class MatchingRound:
    knot_mm: float
    sample_mm: float
    stiffness: float
    iterations: int


# From coarse to fine. Benchmarks/visits.py measures how much of a known change they find.
ROUNDS = (
    MatchingRound(16, 3, 1.0, 15),
    MatchingRound(8, 2, 0.2, 25),
    MatchingRound(4, 2, 0.1, 30),
    MatchingRound(4, 1, 0.1, 10),
)
_BYTES = 150  # a standardised value of 1, in the images of bytes that are matched
# A difference in brightness that is smoother than this blur is not taken for change. It is estimated at this step.
# Chosen on one of the two people who were scanned twice.
_GAIN_BLUR_MM, _GAIN_STEP_MM = 4.5, 2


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


def posed(visit: Scans, pose: np.ndarray, shape: tuple[int, ...], affine: np.ndarray, channel: int) -> np.ndarray:
    """A channel on the mean head's grid. It is NaN beyond the scan, and 0 where the scan is empty."""
    to_indices = scaling(1 / visit.grid.spacing_mm) @ pose @ affine
    values = np.nan_to_num(visit.values[..., channel])
    return ndimage.affine_transform(values, to_indices, output_shape=shape, order=1, cval=np.nan)


def mean_head(visits: Sequence[Scans], poses: Sequence[np.ndarray], name: str) -> list[Volume]:
    """Each channel's mean over the rigidly aligned visits. It is empty wherever one of them is."""
    shape, affine = shared_grid(visits, poses)
    channels = []
    for channel in range(visits[0].values.shape[3]):
        total = np.zeros(shape, np.float32)
        for visit, pose in zip(visits, poses, strict=True):
            total += posed(visit, pose, shape, affine, channel)
        channels.append(Volume(np.nan_to_num(total / len(visits)), affine, name))
    return channels


@dataclass(frozen=True, eq=False)
class Visit:
    scans: Scans
    warp: Warp  # from the millimetres of the mean head's working grid to the indices of the visit's

    def at(self, samples: Samples, channel: int = 0) -> np.ndarray:
        values = np.nan_to_num(self.scans.values[..., channel])
        return ndimage.map_coordinates(values, self.warp(samples.points_mm).T, order=1, mode="nearest")

    def to_world(self, points_mm: np.ndarray) -> np.ndarray:
        """From the millimetres of the mean head's working grid to the visit's RAS."""
        return moved(self.scans.grid.affine, self.warp(points_mm))

    def to_mean_head(self) -> Warp:
        """From the millimetres of the visit's working grid to those of the mean head's."""
        forward = replace(self.warp, matrix=scaling(self.scans.grid.spacing_mm) @ self.warp.matrix)
        like = Warp.affine(np.linalg.inv(forward.matrix), self.scans.extent_mm, forward.spacing_mm / 2)
        return Warp.through(forward.inverse, like.matrix, like)


def gain(samples: Samples, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The smooth factor by which `values` exceed `wanted`."""
    cells = (samples.points_mm / _GAIN_STEP_MM).round().astype(np.int32)
    shape = tuple(cells.max(axis=0) + 1)
    flat = np.ravel_multi_index(cells.T, shape)
    top, bottom = (
        ndimage.gaussian_filter(
            np.bincount(flat, image * wanted, np.prod(shape)).reshape(shape),
            _GAIN_BLUR_MM / _GAIN_STEP_MM,
            mode="constant",
        )
        for image in (values, wanted)
    )
    return ((top + 1e-6) / (bottom + 1e-6)).astype(np.float32).ravel()[flat]


def in_contrast_of(samples: Samples, values: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """The mean head as one visit would show it. Even one scanner's contrast drifts, which would look like change."""
    field = gain(samples, values, mean)
    some = slice(None, None, 1 + len(mean) // 50_000)
    toned = np.polyval(
        np.polyfit(mean[some].astype(float), (values / field)[some], 3), np.minimum(mean, mean[some].max())
    )
    return np.maximum(0, toned * gain(samples, values, toned))


def registered(head: Scans, near: np.ndarray, scans: Sequence[Scans], poses: Sequence[np.ndarray]) -> list[Visit]:
    """Each visit is matched to the mean of all, within the mask `near`. After each round the mean displacement is removed."""
    visits = [
        Visit(x, Warp.affine(scaling(1 / x.grid.spacing_mm) @ pose @ head.to_world, head.extent_mm, ROUNDS[0].knot_mm))
        for x, pose in zip(scans, poses, strict=True)
    ]
    for number, settings in enumerate(ROUNDS):
        samples = Samples.within(near, head.grid.spacing_mm, settings.sample_mm)
        values = together(*(partial(visit.at, samples) for visit in visits))
        mean = np.mean(values, axis=0)

        def improved(
            visit: Visit,
            channel: np.ndarray,
            settings: MatchingRound = settings,
            samples: Samples = samples,
            mean: np.ndarray = mean,
        ) -> Warp:
            warp = visit.warp.regridded(settings.knot_mm, head.extent_mm)
            image = np.clip(np.nan_to_num(visit.scans.values[..., 0]) * _BYTES + 0.5, 0, 255).astype(np.uint8)
            wanted = np.minimum(in_contrast_of(samples, channel, mean) * _BYTES + 0.5, 255).astype(np.uint8)
            return matched(
                warp, samples, wanted, image, np.full(warp.cells, settings.stiffness, np.float32), settings.iterations
            )

        warps = together(*(partial(improved, *pair) for pair in zip(visits, values, strict=True)))
        drift = np.mean([warp.knots for warp in warps], axis=0)
        visits = [Visit(x, replace(w, knots=w.knots - drift).unfolded()) for x, w in zip(scans, warps, strict=True)]
        advance((number + 1) / len(ROUNDS))
    return visits


def seen_by(head: Scans, samples: Samples, visits: Sequence[Visit]) -> Scans:
    """The mean head, with these visits' mean at the samples: deformed onto it, and under its own bias field."""
    values = head.values.copy()
    for channel in range(values.shape[3]):
        old = samples.read(head.values)[:, channel]
        new = sum(visit.at(samples, channel) for visit in visits) / np.float32(len(visits))
        new = (new - head.offsets[channel]).astype(np.float32) / np.float32(head.gains[channel])
        new = new / gain(samples, new * ~np.isnan(old), np.nan_to_num(old))
        values.reshape(-1, values.shape[3])[samples.flat, channel] = np.where(np.isnan(old), old, new)
    return replace(head, values=values)
