"""The connected pieces of labels."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from hierseg.core.volume import Box

ISLAND_SHARE = 0.1


def connected_pieces(labels: np.ndarray, wanted: np.ndarray) -> Iterator[tuple[int, Box, np.ndarray, np.ndarray]]:
    """For each wanted label that occurs: it, its box, its pieces there numbered from 1, and their sizes."""
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        if box is not None and wanted[label]:
            own = labels[box] == label
            pieces, _ = ndimage.label(own, np.ones((3, 3, 3)))
            yield label, box, pieces, np.bincount(pieces[own])[1:]


def islands(sizes: np.ndarray) -> np.ndarray:
    """Which pieces hold under a tenth of their label. The largest never counts as one."""
    return (sizes < ISLAND_SHARE * sizes.sum()) & (sizes < sizes.max())
