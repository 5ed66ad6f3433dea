"""Whether two aligned scans show the same brain.

Any two heads share their coarse anatomy, and so much information. Only one person's scans share the folds of the cortex.
"""

import numpy as np
from scipy import ndimage

SAME_PERSON = 0.16  # seven pairs from one person gave 0.21 to 0.63, and five from two people 0.05 to 0.13
# The step between the voxels that are compared, the blur that parts fine detail from contrast, the window of the local
# correlation, and the depth below the scalp at which the comparison starts. Chosen on those pairs.
_STEP_MM, _DETAIL_MM, _WINDOW_MM, _DEPTH_MM = 2.0, 2.0, 7.0, 14.0


def likeness(first: np.ndarray, second: np.ndarray, spacing_mm: np.ndarray) -> float:
    """The median strength of the local correlation of fine detail, well inside the head. NaN if they overlap too little.

    Its sign is ignored, so the contrasts may differ.
    """
    strides = np.maximum(1, np.round(_STEP_MM / spacing_mm)).astype(int)
    mm, lattice = spacing_mm * strides, tuple(slice(None, None, s) for s in strides)
    shown = ~np.isnan(first[lattice] + second[lattice])
    images = [ndimage.uniform_filter(np.nan_to_num(image), strides)[lattice] for image in (first, second)]
    head = ndimage.gaussian_filter(((images[0] > 0.15) & shown).astype(np.float32), 4 / mm) > 0.3
    inside = (ndimage.distance_transform_edt(np.pad(head, 1), mm)[1:-1, 1:-1, 1:-1] > _DEPTH_MM) & shown
    if np.count_nonzero(inside) * mm.prod() < 100_000:
        return np.nan
    a, b = (image - ndimage.gaussian_filter(image, _DETAIL_MM / mm) for image in images)
    both, first_power, other = (
        ndimage.gaussian_filter(product, _WINDOW_MM / mm)[inside] for product in (a * b, a * a, b * b)
    )
    return float(np.median(np.abs(both) / np.sqrt(first_power * other + 1e-12)))
