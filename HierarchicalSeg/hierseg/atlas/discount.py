"""Holding back the structures that outgrow their tracings when intensities are learnt from the scan alone.

Each lies beside unnamed grey matter or mixed voxels that look like it. Its Gaussian takes those in, and the deformation
follows: by 10 to 45% of the volume, also with an atlas of the same tracers.
"""

import numpy as np

from hierseg.core.labels import LabelTable
from hierseg.core.sparse import Candidates

ODDS = {"putamen": 0.2, "hippocampus": 0.1, "amygdala": 0.07}


def discounted(prior: Candidates, table: LabelTable) -> Candidates:
    """The prior with those structures' odds multiplied by ODDS. The argument is changed, and returned."""
    odds = np.array([ODDS.get(x.structure.key, 1) if x.structure else 1 for x in table], np.float32)
    rows = np.flatnonzero(prior.expected(odds < 1))
    near = prior.subset(rows)
    near = near.times(odds[near.labels]).regrouped(np.arange(len(table)), near.labels.shape[1])
    prior.labels[rows], prior.weights[rows] = near.labels, near.weights
    return prior
