"""The step that gives both classifiers' findings to a fit, as a likelihood for the Markov field and the tree."""

from dataclasses import dataclass, replace

import numpy as np

from hierseg.core.run import stage
from hierseg.fit.learnt import deep, tissues
from hierseg.fit.learnt.deep_box import class_of_label
from hierseg.fit.learnt.deep_network import DeepNetwork
from hierseg.fit.learnt.rounding import fair_odds
from hierseg.fit.learnt.settings import CLASSIFIERS
from hierseg.fit.learnt.tissue_network import TissueNetwork
from hierseg.fit.likelihood import gaussian_likelihood
from hierseg.fit.model import Classified, Fit


@dataclass(frozen=True, eq=False)
class Classifiers:
    deep: DeepNetwork
    tissues: TissueNetwork


def with_classifiers(fit: Fit, classifiers: Classifiers, usual_weights: np.ndarray) -> Fit:
    """For a fit of the shipped atlas. They look at the T1 scan. If there is none, the deep one looks at the first scan.

    Their borders are those that the atlas's `usual_weights` aim at, so other weights move them.
    """
    contrasts = fit.estimate.contrasts
    if "T1" in contrasts:
        channel = contrasts.index("T1")
    else:
        channel = 0
    tissue_shares = None
    with stage("Running the classifiers"):
        likelihood, decided = gaussian_likelihood(fit), np.zeros(len(fit.voxels), bool)
        if "T1" in contrasts:
            decided, tissue_shares = tissues.classify(fit, classifiers.tissues, channel, likelihood)
        rows, prior = deep.classify(fit, classifiers.deep, channel, likelihood, usual_weights)
        decided[rows] = False
        outer = np.flatnonzero(decided)[:: CLASSIFIERS.counting_stride]
        decided[rows] = True
        sample, counts = (
            np.append(rows, outer),
            np.array([1, CLASSIFIERS.counting_stride], np.float32).repeat((len(rows), len(outer))),
        )
        odds = fair_odds(prior.subset(sample).times(likelihood[sample]), counts, class_of_label(fit.atlas.table))
    return replace(fit.after("classifiers", prior), classified=Classified(likelihood, decided, odds, tissue_shares))
