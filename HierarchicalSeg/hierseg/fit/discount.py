"""Holding back the structures that outgrow their tracings when intensities are learnt from the scan alone.

Each lies beside unnamed grey matter or mixed voxels that look like it. Its Gaussian takes those in, and the deformation
follows: by 10 to 45% of the volume, also with an atlas of the same tracers.
That was measured on clear T1 scans. Where the scan says less, the prior places the borders and is left as it is.
"""

import numpy as np

from hierseg.core.labels import LabelTable
from hierseg.core.sparse import Candidates
from hierseg.fit.appearance import Appearance

ODDS = {"putamen": 0.2, "hippocampus": 0.1, "amygdala": 0.07}
FAINT, CLEAR = 1.5, 7.0  # white matter's lead over cortex, in its own deviations


def clarity(appearance: Appearance) -> float:
    """From 0, unless white matter is brighter than cortex in some channel, to 1 for a clear T1 scan."""
    pure, mixture = appearance.blends.pure, appearance.mixture
    if not pure:
        return 0
    lead = (mixture.mean[pure["WM"]] - mixture.mean[pure["GM"]]) / np.sqrt(np.diag(mixture.covariance[pure["WM"]]))
    return float(np.interp(lead.max(), (FAINT, CLEAR), (0, 1)))


def discounted(prior: Candidates, table: LabelTable, power: float) -> Candidates:
    """The prior with those structures' odds multiplied by a power of ODDS. The argument is changed, and returned."""
    odds = np.array([ODDS.get(x.structure.key, 1) ** power if x.structure else 1 for x in table], np.float32)
    rows = np.flatnonzero(prior.expected(odds < 1))
    near = prior.subset(rows)
    near = near.times(odds[near.labels]).regrouped(np.arange(len(table)), near.labels.shape[1])
    prior.labels[rows], prior.weights[rows] = near.labels, near.weights
    return prior
