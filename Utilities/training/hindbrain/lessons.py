"""One step's examples, and the loss on them: a crop of a deformed hindbrain, scanned twice."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation
from torch import Tensor

from hierseg.core.sparse import grid_points
from hierseg.fit.learnt.hindbrain_network import ELSE, FOURTH_VENTRICLE, inputs
from training.deforming import finer, read_at, upstream, wobble
from training.hindbrain.heads import WIDE, Head
from training.learning import Crop, by_cell, stacked, volume_loss
from training.scanning import recurved, scanned, scanned_again, smooth_noise
from training.u_net import Trainee

_CELLS = (24, 24, 24)
_SCORED = 4000  # of those cells
_CENTRES_MM = ((84, 80, 56), (64, 70, 52))  # in the atlas: the fourth ventricle, and one half of the cerebellum
_CENTRE_SPREADS_MM = ((2, 2, 3), (4, 4, 3))
_VOLUME_WEIGHT, _LEAST_VOXELS = 4, 150
_COUNTED = [FOURTH_VENTRICLE, *range(ELSE)]  # in the loss on volumes. The smallest class counts twice.
_REFIT_GROWTH = (0.12, 0.05, 0.02)  # by about what share each class's prior differs between two fits of one head
_MOST_BIAS = 0.06  # the standard deviation of what a fit may leave of the bias field


@dataclass(frozen=True, eq=False)
class Lessons:
    heads: Sequence[Head]

    def __call__(self, trainee: Trainee, random: np.random.Generator) -> Tensor:
        *given, shares = stacked(list(_pair(self.heads[int(random.integers(len(self.heads)))], random)))
        scores = trainee(*given)
        found, wanted = (x.sum((1, 2))[:, _COUNTED] for x in (scores.softmax(3), shares))
        entropy = -(scores.log_softmax(3) * shares).sum(3).mean()
        return 2 * entropy + _VOLUME_WEIGHT * volume_loss(found, wanted, _LEAST_VOXELS)


def _pair(head: Head, random: np.random.Generator) -> Iterator[Crop]:
    for_image, for_priors = _sources(head, random)
    voxels = finer(for_image.reshape(*_CELLS, 3))
    values = read_at(head.values[None], voxels)[..., 0]
    values += np.float32(random.uniform(0, 1.2)) * (values - ndimage.gaussian_filter(values, 0.7))
    values, levels = recurved(values, head.levels, 0.1, random)
    shares = by_cell(read_at(np.moveaxis(head.shares, 3, 0), voxels))
    sought = ndimage.maximum_filter(shares[..., :2].max(axis=(1, 2)).reshape(_CELLS), 3).ravel()
    scored = np.sort(np.argpartition(random.exponential(size=len(sought)) / (sought + 0.03), _SCORED)[:_SCORED])
    for scan, points in zip((scanned, scanned_again), for_priors, strict=True):
        prior = read_at(np.moveaxis(head.prior, 3, 0), (points.reshape(*_CELLS, 3) - 0.5) / 2)
        gain = 1 + np.float32(random.uniform(0, _MOST_BIAS)) * smooth_noise(values.shape, 70, random)[0]
        yield Crop(*inputs(scan(values, levels, random)[0] * gain, prior), scored, shares[scored])


def _sources(head: Head, random: np.random.Generator) -> tuple[np.ndarray, list[np.ndarray]]:
    """Where in the head each cell of the crop takes its anatomy from, and where each scan's prior, which has not quite followed."""
    which = random.integers(len(_CENTRES_MM))
    centre = np.subtract(_CENTRES_MM[which], WIDE.corner_mm) + random.normal(0, _CENTRE_SPREADS_MM[which])
    if random.random() < 0.5:
        centre[0] = WIDE.shape[0] - centre[0]
    linear = Rotation.from_rotvec(random.normal(0, 0.05, 3)).as_matrix() * np.exp(random.normal(0, 0.05, 3))
    linear[:, 0] *= random.choice([-1, 1])
    points = ((grid_points(_CELLS, 2) + 1 - _CELLS) @ linear.T + centre).astype(np.float32)
    points += wobble(_CELLS, random, random.uniform(0, 1.2), 16)

    growth = random.normal(0, (0.2, 0.12, 0.05))
    growth[FOURTH_VENTRICLE] += random.uniform(0, 1) * (random.random() < 0.35)
    followed = growth * random.uniform(0.3, 1, ELSE) + random.normal(0, (0.15, 0.1, 0.03))
    by_class = head.shares[::2, ::2, ::2, :ELSE]
    refitted = followed + random.normal(0, _REFIT_GROWTH)
    for_image, *fitted = (upstream(points, by_class @ x.astype(np.float32)) for x in (growth, followed, refitted))
    error = wobble(_CELLS, random, random.uniform(0.1, 0.9), random.uniform(8, 24))
    return for_image, [
        x + error + wobble(_CELLS, random, random.uniform(0, 0.4), random.uniform(6, 16)) for x in fitted
    ]
