"""Rounding shares to labels without changing any structure's volume.

Giving each voxel its likeliest label would fill narrow sulci with cortex and wipe out a thin temporal horn, and the more so
the more a scan is blurred. So each class gets the odds at which it wins as many voxels as its shares add up to.
"""

import numpy as np

from hierseg.core.sparse import Candidates
from hierseg.fit.learnt.settings import CLASSIFIERS
from hierseg.kernels.threads import in_pieces


def fair_odds(shares: Candidates, counts: np.ndarray, class_of: np.ndarray) -> np.ndarray:
    """(labels) What to multiply each share by before the largest is chosen. Each row of `shares` stands for `counts` voxels."""
    classes = int(class_of.max()) + 1
    own = shares.regrouped(np.arange(len(class_of)), 4)
    own = Candidates(class_of[own.labels], own.weights)
    weighted = own.times(counts[:, None])
    wanted = weighted.totals(classes)
    slope = weighted.times(1 - own.weights).totals(classes) + 1  # voxels won for each unit of log odds
    close = own.weights[:, 1] > np.exp(-2 * CLASSIFIERS.most_log_odds) * own.weights[:, 0]
    wanted -= np.bincount(own.labels[~close, 0], counts[~close], classes)
    own, counts, logs = own.subset(close), counts[close], np.zeros(classes)
    for step in CLASSIFIERS.rounding_steps:
        won = _won(own, counts, np.exp(logs, dtype=np.float32))
        logs = np.clip(logs + step * (wanted - won) / slope, -CLASSIFIERS.most_log_odds, CLASSIFIERS.most_log_odds)
    return np.exp(logs, dtype=np.float32)[class_of]


def _won(shares: Candidates, counts: np.ndarray, odds: np.ndarray) -> np.ndarray:
    """(classes) How many voxels each wins at these odds."""

    def piece(p: slice) -> np.ndarray:
        winners = Candidates(shares.labels[p], shares.weights[p] * odds.take(shares.labels[p])).best()
        return np.bincount(winners, counts[p], len(odds))

    return np.asarray(np.sum(in_pieces(piece, len(counts), pieces=4), axis=0))
