"""The stray pieces of labels."""

from functools import partial

import numpy as np
from scipy import ndimage

from hierseg.core.volume import Box
from hierseg.kernels.threads import together

# A piece with less than this fraction of its label's volume is an island. From Fischl et al. (2002).
ISLAND_SHARE = 0.1


def find_islands(labels: np.ndarray, wanted: np.ndarray) -> list[tuple[int, Box, np.ndarray]]:
    """For each wanted label: the label, its bounding box, and a mask of its islands within that box.

    The largest piece is never an island.
    """
    boxes = [(label, box) for label, box in enumerate(ndimage.find_objects(labels), 1) if box and wanted[label]]

    def one(label: int, box: Box) -> tuple[int, Box, np.ndarray]:
        mask = labels[box] == label
        piece = ndimage.label(mask, np.ones((3, 3, 3)))[0][mask]
        sizes = np.bincount(piece)
        mask[mask.copy()] = ((sizes < ISLAND_SHARE * sizes.sum()) & (sizes < sizes.max()))[piece]
        return label, box, mask

    return together(*(partial(one, label, box) for label, box in boxes))
