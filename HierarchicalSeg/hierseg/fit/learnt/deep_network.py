"""The deep classifier itself, and what it is told."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hierseg.core.sparse import Candidates, SparseMaps, grid_points
from hierseg.fit.learnt.picture import evened, evened_levels
from hierseg.fit.learnt.u_net import UNet, bordered
from hierseg.kernels.threads import one_by_one
from hierseg.kernels.wide import convolve

_SLOTS = 4  # classes that are kept for each voxel
_MIDDLE_MM, _REACH_MM = (66, 108, 88), 20  # Places in the atlas are scaled so that most lie between -1 and 1.


def hints(prior: np.ndarray, levels: np.ndarray, corner_mm: Sequence[float]) -> np.ndarray:
    """What each cell is told beside the image: the prior, how bright CSF and grey matter are, and its own place."""
    cells = prior.shape[:3]
    brightness = np.broadcast_to(evened_levels(levels), (*cells, 2))
    places = (grid_points(cells, 2).reshape(*cells, 3) + np.subtract(corner_mm, _MIDDLE_MM)) / _REACH_MM
    return np.concatenate([np.sqrt(prior), brightness, places], axis=3, dtype=np.float32)


@dataclass(frozen=True, eq=False)
class DeepNetwork:
    arrays: Mapping[str, np.ndarray]

    def shares(
        self, values: np.ndarray, levels: np.ndarray, prior: np.ndarray, corner_mm: Sequence[float]
    ) -> SparseMaps:
        """Each voxel's share of its likeliest classes, for a box whose sides are multiples of 8 voxels.

        `levels` holds the values of CSF, grey and white matter, and `prior` is given in cells of 2 voxels.
        """
        u_net, image = UNet(self.arrays), evened(values, levels)[..., None]
        features = u_net.features(image, hints(prior, levels, corner_mm))
        (planes, *in_plane, classes), padded = prior.shape, bordered(image)
        cells, found = np.arange(prior[..., 0].size).reshape(planes, -1), Candidates.empty(values.size, _SLOTS)
        labels, weights = (
            array.reshape(planes, 2, *values.shape[1:], _SLOTS) for array in (found.labels, found.weights)
        )

        def plane(x: int) -> None:
            by_voxel, by_cell = u_net.scores(padded, features, cells[x])
            convolve.likeliest_classes(
                by_voxel.reshape(1, *in_plane, 8, -1), by_cell.reshape(1, *in_plane, -1), classes, labels[x], weights[x]
            )

        list(one_by_one(plane, planes))
        return SparseMaps.of(found, values.shape, 1)
