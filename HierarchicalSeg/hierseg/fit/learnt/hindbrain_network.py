"""The hindbrain classifier itself, and what it is told.

The tissue classifier sees 12 mm around a voxel, and judges it by the cerebrum's brightness. This one sees 45 mm, and so
finds the same volumes of the fourth ventricle and the cerebellum's white matter in a sharp scan and in a blurred one.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hierseg.core.masks import grown
from hierseg.core.sparse import SparseMaps
from hierseg.fit.learnt.deep_box import Box
from hierseg.fit.learnt.tissue_box import SPINAL_CORD, Parts
from hierseg.fit.learnt.u_net import UNet

BOX = Box((40, 42, 29), (88, 64, 56))
CORE_MM = np.array([[56, 52, 36], [112, 100, 78]])  # the part of the atlas to which that box is aligned
PARTS: Parts = {
    "fourth ventricle": (15,),
    "cerebellar white": (7, 46),
    "brain stem": (16, SPINAL_CORD),
    "cerebellar cortex": (8, 47),
    "other": (),
}
"""The parts whose priors it is given, with their FreeSurfer numbers. Its classes are the first three, and then all else."""
FOURTH_VENTRICLE, CEREBELLAR_WHITE, BRAIN_STEM, ELSE = range(4)


def in_white_matter(values: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """One value of each cell that lies deep in the cerebellum's white matter or in the brain stem."""
    share = prior[..., CEREBELLAR_WHITE] + prior[..., BRAIN_STEM]
    return np.asarray(values[::2, ::2, ::2][share >= 0.9 * share.max()])


def inputs(values: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The image and its cells' hints. The image is scaled by its own white matter alone, so the fit's errors do not reach it."""
    white = max(np.median(in_white_matter(values, prior)), np.float32(1e-3))
    return np.clip(4 * (values / white - np.float32(0.7)), -4, 3), np.sqrt(prior)


def is_classified(prior: np.ndarray) -> np.ndarray:
    """A mask of cells, from their priors (X, Y, Z, PARTS)."""
    return grown(prior[..., FOURTH_VENTRICLE] + prior[..., CEREBELLAR_WHITE] > 0)


@dataclass(frozen=True, eq=False)
class HindbrainNetwork:
    arrays: Mapping[str, np.ndarray]

    def shares(self, values: np.ndarray, prior: np.ndarray) -> SparseMaps:
        """Each voxel's share of the classes, or none where it is not classified. `prior` is given in cells of 2 voxels."""
        return UNet(self.arrays).shares(*inputs(values, prior), ELSE + 1, is_classified(prior))
