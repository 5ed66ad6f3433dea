"""Lee's method as the paper has it: on a block of a T1 scan, from its histogram alone."""

import numpy as np

from hierseg.core.grid import Samples
from hierseg.core.result import Segmentation
from hierseg.core.run import stage, warn
from hierseg.fit.scans import Scans
from hierseg.fit.settings import FIT
from hierseg.methods.tissue.segment import TissueChoices, fitted_model, grown, tissue_segmentation
from hierseg.methods.tissue.settings import LEE


def classify_block(scans: Scans, chosen: TissueChoices, mask: np.ndarray | None) -> Segmentation:
    """The whole block, or a mask on its working grid. No bias field is removed."""
    source, region = scans.first.source, ~np.isnan(scans.values[..., 0])
    if mask is not None:
        region &= grown(mask, chosen.grow_mm, scans.grid.spacing_mm)
    voxels = Samples.within(region, scans.grid.spacing_mm)
    if len(voxels) * scans.grid.voxel_mm3 > FIT.most_brain_mm3:
        warn(f"The region of {source} is larger than a brain, so scalp and air were classified too. Give a mask.")
    with stage("Classifying tissues"):
        values = voxels.read(scans.values)[:, 0]
        model = fitted_model(chosen, values, rough_tissues(values), [0, 1, 2], source)
        classes, probabilities = (model.classify(values) + 1).astype(np.uint16), model.probabilities(values)
    to_scan = np.polynomial.Polynomial([scans.offsets[0], scans.gains[0]])
    return tissue_segmentation(scans, voxels, values, classes, probabilities, False, model, to_scan)


def rough_tissues(values: np.ndarray) -> np.ndarray:
    """0 CSF, 1 grey or 2 white for each value, to say which component is which, as the paper's authors did by eye.

    It is k-means with the CSF centre held at the darkest voxels. A block holds so little CSF that a free centre would
    move up to the grey matter, and leave the middle class to the mixed voxels.
    """
    if not len(values):
        return np.empty(0, int)
    some = values[:: 1 + len(values) // 100_000]
    darkest, white, brightest = np.percentile(some, [0.5, 90, 99])
    some, centres = (
        np.minimum(some, brightest),
        np.array([min(darkest, LEE.brightest_csf * white), LEE.first_grey * white, white]),
    )
    for _ in range(30):
        tissue = np.digitize(some, (centres[1:] + centres[:-1]) / 2)
        centres[1:] = ((np.bincount(tissue, some, 3) + centres) / (np.bincount(tissue, minlength=3) + 1))[1:]
    return np.digitize(values, (centres[1:] + centres[:-1]) / 2)
