"""The step that gives the classifiers' findings to a fit, as a likelihood for the Markov field and the tree."""

from dataclasses import dataclass, replace

import numpy as np

from hierseg.core.rows import rows_of
from hierseg.core.run import stage
from hierseg.core.sparse import Candidates
from hierseg.fit.learnt import deep, hindbrain, tissues
from hierseg.fit.learnt.deep_network import DeepNetwork
from hierseg.fit.learnt.hindbrain_network import HindbrainNetwork
from hierseg.fit.learnt.picture import is_familiar, tissue_levels
from hierseg.fit.learnt.rounding import fair_odds, rounding_classes
from hierseg.fit.learnt.settings import CLASSIFIERS
from hierseg.fit.learnt.tissue_network import TissueNetwork
from hierseg.fit.likelihood import gaussian_likelihood
from hierseg.fit.model import Classified, Fit
from hierseg.kernels.threads import meanwhile, together

_FOURTH_VENTRICLE = 15


@dataclass(frozen=True, eq=False)
class Classifiers:
    deep: DeepNetwork
    tissues: TissueNetwork
    hindbrain: HindbrainNetwork


def with_classifiers(fit: Fit, classifiers: Classifiers, usual_weights: np.ndarray) -> Fit:
    """For a fit of the shipped atlas. They look at the T1 scan. If there is none, the deep one looks at the first scan.

    A contrast that they were not taught is left to the Gaussians. Their borders are those that the atlas's `usual_weights`
    aim at, so other weights move them.
    """
    contrasts = fit.estimate.contrasts
    if "T1" in contrasts:
        channel = contrasts.index("T1")
    else:
        channel = 0
    if not is_familiar(tissue_levels(fit.estimate, channel)):
        return fit
    tissue_shares, in_hindbrain, decided = None, None, np.zeros(len(fit.voxels), bool)
    with stage("Running the classifiers"):
        # The tissue classifier needs the most memory, so it runs before the large arrays are made.
        if "T1" in contrasts:
            tissue_shares, in_hindbrain = together(
                lambda: tissues.seen(fit.estimate, classifiers.tissues, channel),
                lambda: hindbrain.seen(fit, classifiers.hindbrain, channel),
            )
        coming_deep = meanwhile(lambda: deep.seen(fit, classifiers.deep, channel))
        likelihood, steering = gaussian_likelihood(fit), deep.steering_of(fit, usual_weights)
        if tissue_shares:
            decided = tissues.classify(fit, tissue_shares, channel, likelihood)
        if in_hindbrain:
            hindbrain.classify(fit, in_hindbrain, decided, likelihood, steering)
        structures = coming_deep()
        prior = deep.classify(fit, structures, likelihood, steering)
        decided[structures.rows] = True
        odds = _odds(fit, prior, likelihood, decided, structures.rows)
    classified = Classified(likelihood, decided, odds, tissue_shares, hindbrain=bool(in_hindbrain))
    return replace(fit.after("classifiers", prior), classified=classified)


def _odds(
    fit: Fit, prior: Candidates, likelihood: np.ndarray, decided: np.ndarray, deep_rows: np.ndarray
) -> np.ndarray:
    """Those that round the `decided` voxels fairly. All are counted around the small structures, and elsewhere a sample."""
    table, stride = fit.atlas.table, max(1, round(CLASSIFIERS.counting_stride / max(1, fit.scans.grid.voxel_mm3)))
    small = prior.expected(table.numbers == _FOURTH_VENTRICLE) > 0
    small[deep_rows] = True
    counted, sampled = np.flatnonzero(decided & small), np.flatnonzero(decided & ~small)[::stride]
    rows = np.append(counted, sampled)
    counts = np.array([1, stride], np.float32).repeat((len(counted), len(sampled)))
    return fair_odds(prior.subset(rows).times(rows_of(likelihood, rows)), counts, rounding_classes(table))
