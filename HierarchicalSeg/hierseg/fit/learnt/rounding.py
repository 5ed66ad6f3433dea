"""Rounding shares to labels without changing any structure's volume.

Giving each voxel its likeliest label would fill narrow sulci with cortex and wipe out a thin temporal horn, and the more so
the more a scan is blurred. So each class gets the odds at which it wins as many voxels as its shares add up to.
"""

from typing import NamedTuple

import numpy as np

from hierseg.core.labels import LabelTable
from hierseg.core.sparse import Candidates
from hierseg.fit.learnt.deep_box import CLASSES, SURROUNDINGS, class_of_label
from hierseg.fit.learnt.settings import CLASSIFIERS

_SMALL = [number for pair in list(CLASSES.values())[SURROUNDINGS:] for number in pair] + [7, 46, 15, 16]
_CEREBELLAR_CORTEX = (8, 47)


def is_small(table: LabelTable) -> np.ndarray:
    """A mask of the deep structures, the ventricles, the brain stem and the cerebellum's white matter."""
    return np.isin(table.numbers, _SMALL)


def rounding_classes(table: LabelTable) -> np.ndarray:
    """(labels) The groups that keep their volumes. Each small structure is one, and a ventricle includes its plexus."""
    class_of = class_of_label(table)
    on_right = table.mask(lambda label: label.side == "right")
    class_of[on_right & (class_of >= SURROUNDINGS)] += len(CLASSES)
    hind = is_small(table) & (class_of < SURROUNDINGS)
    class_of[hind] = 2 * len(CLASSES) + np.arange(hind.sum())
    class_of[np.isin(table.numbers, _CEREBELLAR_CORTEX)] = class_of.max() + 1
    return class_of


def fair_odds(shares: Candidates, counts: np.ndarray, class_of: np.ndarray) -> np.ndarray:
    """(labels) What to multiply each share by before the largest is chosen. Each row of `shares` stands for `counts` voxels."""
    own = _by_class(shares, class_of)
    wanted, slope = _wanted(own, counts, class_of)
    close = own.weights[:, 1] > np.exp(-2 * CLASSIFIERS.most_log_odds) * own.weights[:, 0]
    wanted -= np.bincount(own.labels[~close, 0], counts[~close], len(wanted))
    return _winning_odds(own.subset(close), counts[close], wanted, slope)[class_of]


class Quota(NamedTuple):
    """What the classes should win of some voxels. See `_wanted`."""

    class_of: np.ndarray
    wanted: np.ndarray
    slope: np.ndarray

    @classmethod
    def of(cls, shares: Candidates, class_of: np.ndarray) -> "Quota":
        return cls(class_of, *_wanted(_by_class(shares, class_of), np.ones(len(shares.labels), np.float32), class_of))


def fair_winners(claims: Candidates, settled: np.ndarray, quota: Quota) -> np.ndarray:
    """The label of each row of `claims`, for voxels of which all others have the `settled` labels. The quota covers both."""
    class_of, wanted, slope = quota
    left, counts = wanted - np.bincount(class_of[settled], minlength=len(wanted)), np.ones(len(claims.labels))
    return claims.best(_winning_odds(_by_class(claims, class_of), counts, left, slope)[class_of])


def _wanted(shares: Candidates, counts: np.ndarray, class_of: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(classes) The voxels that each should win, and about how many more it wins for each unit of log odds."""
    classes, weighted = int(class_of.max()) + 1, shares.times(counts[:, None])
    return weighted.totals(classes), weighted.times(1 - shares.weights).totals(classes) + 1


def _winning_odds(claims: Candidates, counts: np.ndarray, wanted: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """(classes) By Newton's method."""
    logs = np.zeros(len(wanted))
    for step in CLASSIFIERS.rounding_steps:
        won = np.bincount(claims.best(np.exp(logs, dtype=np.float32)), counts, len(wanted))
        logs = np.clip(logs + step * (wanted - won) / slope, -CLASSIFIERS.most_log_odds, CLASSIFIERS.most_log_odds)
    return np.exp(logs, dtype=np.float32)


def _by_class(shares: Candidates, class_of: np.ndarray) -> Candidates:
    """The likeliest labels of each row, in that order, with their classes in their place."""
    likeliest = shares.regrouped(np.arange(len(class_of)), 4)
    return Candidates(class_of.take(likeliest.labels), likeliest.weights)
