"""An atlas's weights, which multiply the prior of structures that would otherwise outgrow their tracings.

When Gaussians are learnt from the scan alone, the putamen, hippocampus and amygdala take in grey matter and mixed voxels
that look like them, and the deformation follows. On T1 scans that adds 10 to 45% to their volume. In other contrasts the
prior places those borders, and needs no correction. A weight applies fully or not at all, so noise cannot change it.
"""

import numpy as np

from hierseg.core.sparse import Candidates


def weighted(prior: Candidates, weights: np.ndarray) -> Candidates:
    """The prior with each label's probability multiplied by its weight, and normalised. The argument is changed."""
    rows = np.flatnonzero(prior.expected(weights != 1))
    near = prior.subset(rows)
    near = near.times(weights.astype(np.float32).take(near.labels))
    prior.put(rows, near.regrouped(np.arange(len(weights)), near.labels.shape[1]))
    return prior
