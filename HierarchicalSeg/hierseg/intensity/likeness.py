"""Whether two aligned scans show the same brain.

Any two heads share their coarse anatomy, and so much information. Only one person's scans share the folds of the cortex.
"""

import numpy as np
from scipy import ndimage

from hierseg.core.grid import lattice_strides
from hierseg.intensity.settings import INTENSITY


def likeness(first: np.ndarray, second: np.ndarray, spacing_mm: np.ndarray) -> float:
    """The median strength of the local correlation of fine detail, well inside the head. NaN if they overlap too little.

    Its sign is ignored, so the contrasts may differ.
    """
    strides = lattice_strides(spacing_mm, INTENSITY.likeness_step_mm)
    mm, lattice = spacing_mm * strides, tuple(slice(None, None, s) for s in strides)
    shown = ~np.isnan(first[lattice] + second[lattice])
    images = [ndimage.uniform_filter(np.nan_to_num(image), strides)[lattice] for image in (first, second)]
    head = ndimage.gaussian_filter(((images[0] > 0.15) & shown).astype(np.float32), 4 / mm) > 0.3
    inside = (ndimage.distance_transform_edt(np.pad(head, 1), mm)[1:-1, 1:-1, 1:-1] > INTENSITY.depth_mm) & shown
    if np.count_nonzero(inside) * mm.prod() < 100_000:
        return np.nan
    a, b = (image - ndimage.gaussian_filter(image, INTENSITY.detail_mm / mm) for image in images)
    both, first_power, other = (
        ndimage.gaussian_filter(product, INTENSITY.window_mm / mm)[inside] for product in (a * b, a * a, b * b)
    )
    return float(np.median(np.abs(both) / np.sqrt(first_power * other + 1e-12)))
