"""An atlas's weights, which multiply the prior of structures that would otherwise outgrow their tracings.

When intensities are learnt from the scan alone, the putamen, hippocampus and amygdala take in grey matter and mixed
voxels that look like them, and the deformation follows. On clear T1 scans that adds 10 to 45% to their volume. In other
scans the prior places those borders, and needs no correction. So the weights fade with the scan's contrast.
"""

import numpy as np

from hierseg.core.sparse import Candidates
from hierseg.fit.appearance import Appearance

# The weights begin to apply at the first contrast-to-noise ratio, and apply fully from the second. The ratio is (white
# mean - cortex mean) / white standard deviation. Chosen on the tuning scans.
FAINT, CLEAR = 1.5, 7.0


def clarity(appearance: Appearance) -> float:
    """The power that the weights are raised to: 1 for a clear T1 scan, and 0 unless white matter is brighter than cortex."""
    pure, mixture = appearance.blends.pure, appearance.mixture
    if not pure:
        return 0
    lead = (mixture.mean[pure["WM"]] - mixture.mean[pure["GM"]]) / np.sqrt(np.diag(mixture.covariance[pure["WM"]]))
    return float(np.interp(lead.max(), (FAINT, CLEAR), (0, 1)))


def weighted(prior: Candidates, weights: np.ndarray) -> Candidates:
    """The prior with each label's probability multiplied by its weight, and normalised. The argument is changed."""
    rows = np.flatnonzero(prior.expected(weights != 1))
    near = prior.subset(rows)
    near = near.times(weights.astype(np.float32)[near.labels]).regrouped(np.arange(len(weights)), near.labels.shape[1])
    prior.labels[rows], prior.weights[rows] = near.labels, near.weights
    return prior
