"""Turning a density of intensities into classes.

The paper's authors looked at each histogram to say which component was which tissue. Here a guide says it: a rough
class for each value, from the fitted atlas. A component of mixed voxels is shared between tissues. If it went wholly to one,
a little noise could hand it to the other, and with it a fifth of the grey matter.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hierseg.core.errors import InputError
from hierseg.methods.tissue.akm import MOST_COMPONENTS, Gaussians, Histogram, alternate, fit_by_em
from hierseg.methods.tissue.settings import LEE


@dataclass(frozen=True, eq=False)
class TissueModel:
    histogram: Histogram
    components: Gaussians
    shares: np.ndarray  # (components, classes) how each is divided; all 0 for one that only a threshold divides
    order: tuple[int, ...]  # the classes that occur, from dark to bright
    thresholds: np.ndarray  # between those

    @property
    def owner(self) -> np.ndarray:
        """(components) The class that has most of each, or -1 if only a threshold divides it."""
        return np.where(self.shares.any(axis=1), self.shares.argmax(axis=1), -1)

    def classify(self, values: np.ndarray) -> np.ndarray:
        return np.array(self.order)[np.searchsorted(self.thresholds, values)]

    def probabilities(self, values: np.ndarray) -> np.ndarray:
        """Eq. 7, as (values, classes).

            P(c | y) = sum over the components k of shares[k, c] weight[k] N(y; mean[k], deviation[k]), normalised over c

        It is held constant beyond the outermost means, where a wide Gaussian could wrongly win.
        """
        x = self.histogram.centres
        if (self.owner < 0).any():
            return np.eye(self.shares.shape[1], dtype=np.float32)[self.classify(values)]
        ends = np.concatenate(
            [
                self.components.mean,
                self.thresholds - 2 * self.histogram.width,
                self.thresholds + 2 * self.histogram.width,
            ]
        )
        table = self.components.parts(np.clip(x, ends.min(), ends.max())) @ self.shares
        table /= table.sum(axis=1, keepdims=True)
        return np.stack([np.interp(values, x, column) for column in table.T], axis=1).astype(np.float32)

    def densities(self, values: np.ndarray) -> np.ndarray:
        """Eq. 2 at (values, classes), up to a factor for each value: the probabilities without the classes' shares."""
        shares = self.components.weight @ self.shares
        return (
            (self.probabilities(values) + LEE.least_probability) / np.maximum(shares, LEE.least_probability)
        ).astype(np.float32)


@dataclass(frozen=True, eq=False)
class _Guide:
    histogram: Histogram
    counts: np.ndarray  # (classes, bins)
    order: tuple[int, ...]  # all classes from dark to bright, absent ones too

    @classmethod
    def of(
        cls, values: np.ndarray, guide: np.ndarray, classes: int, source: str, order: Sequence[int] | None
    ) -> "_Guide":
        if len(values) < 50 or not np.percentile(values, 99) > np.percentile(values, 1):
            raise InputError(
                source, "the region has too few voxels, or all of one value, for a histogram", "Give a larger region"
            )
        histogram = Histogram.of(values)
        counts = np.array(
            [Histogram.of(values[guide == tissue], histogram.centres).counts for tissue in range(classes)]
        )
        by_mean = np.argsort(counts @ histogram.centres / (counts.sum(axis=1) + 1e-9)).tolist()
        return cls(histogram, counts, tuple(order or by_mean))

    @property
    def present(self) -> tuple[int, ...]:
        return tuple(
            tissue for tissue in self.order if self.counts[tissue].sum() >= LEE.least_share * self.histogram.total
        )

    def model(self, components: Gaussians, shares: np.ndarray, order: tuple[int, ...]) -> TissueModel:
        """With thresholds where neighbouring classes are equally likely (eq. 8)."""
        x, thresholds = self.histogram.centres, []
        parts = components.parts(x) @ shares[:, order]
        for rank in range(1, len(order)):
            lead = parts[:, :rank].sum(axis=1) - parts[:, rank:].sum(axis=1)
            at = min(int(np.cumsum(lead).argmax()), len(x) - 2)
            thresholds.append(
                x[at] + self.histogram.width * np.clip(lead[at] / (abs(lead[at] - lead[at + 1]) + 1e-300), 0, 1)
            )
        return TissueModel(self.histogram, components, shares, order, np.maximum.accumulate(thresholds))

    def assigned(self, components: Gaussians, owners: Sequence[int]) -> TissueModel:
        """Each component goes wholly to its class in `owners`."""
        return self.model(components, np.eye(len(self.counts))[list(owners)], tuple(dict.fromkeys(owners)))

    def shared(self, components: Gaussians) -> TissueModel:
        """Each component is divided as the guide divides the values y that belong to it.

        shares[k, c] = sum of P(k | y) over the values of class c, normalised over c
        """
        parts, present = components.parts(self.histogram.centres), list(self.present)
        shares = np.zeros((len(components), len(self.counts)))
        shares[:, present] = (self.counts[present] @ (parts / parts.sum(axis=1, keepdims=True))).T + 1e-9
        return self.model(components, shares / shares.sum(axis=1, keepdims=True), self.present)

    def agreement(self, model: TissueModel) -> float:
        bins = np.arange(len(self.histogram.centres))
        return float(self.counts[model.classify(self.histogram.centres), bins].sum() / self.histogram.total)


def kernel_mixture(
    values: np.ndarray,
    guide: np.ndarray,
    classes: int,
    source: str,
    order: Sequence[int] | None = None,
    components: Sequence[int] | None = None,
    owners: Sequence[int] | None = None,
) -> TissueModel:
    """`components` fixes each class's number of components; `owners` fixes the class of each, from dark to bright.

    Otherwise the alternation runs until the mixture settles, and on while more components follow the guide better.
    """
    guided = _Guide.of(values, guide, classes, source, order)
    if components is not None:
        owners = [number for number in guided.order for _ in range(components[number])]
    if owners is not None:
        *_, (mixture, _) = alternate(guided.histogram, len(owners))
        return guided.assigned(mixture, owners)
    path = itertools.dropwhile(
        lambda step: not step[1] and len(step[0]) < MOST_COMPONENTS - 3, alternate(guided.histogram)
    )
    return max(
        (guided.shared(m) for m, _ in path),
        key=lambda m: guided.agreement(m) - LEE.worth_a_component * len(m.components),
    )


def bayes(values: np.ndarray, guide: np.ndarray, classes: int, source: str, order: Sequence[int]) -> TissueModel:
    """Eq. 9 and 10: one Gaussian for each class, by EM."""
    guided = _Guide.of(values, guide, classes, source, order)
    return guided.assigned(fit_by_em(guided.histogram, len(guided.present)), guided.present)


def neyman_pearson(
    values: np.ndarray, guide: np.ndarray, classes: int, source: str, order: Sequence[int]
) -> TissueModel:
    """Eq. 11: a partial-volume Gaussian between each two classes, split where the guide's error is least."""
    guided = _Guide.of(values, guide, classes, source, order)
    present, x = guided.present, guided.histogram.centres
    components = fit_by_em(guided.histogram, 2 * len(present) - 1)
    bounds, thresholds = guided.model(components, np.eye(len(components)), tuple(range(len(components)))).thresholds, []
    for rank in range(1, len(present)):
        wrong = np.cumsum(
            guided.counts[list(present[rank:])].sum(axis=0) - guided.counts[list(present[:rank])].sum(axis=0)
        )
        trials = np.linspace(bounds[2 * rank - 2], bounds[2 * rank - 1], 41)
        thresholds.append(trials[np.interp(trials, x + guided.histogram.width / 2, wrong).argmin()])
    shares = np.zeros((len(components), classes))
    shares[::2] = np.eye(classes)[list(present)]
    return TissueModel(guided.histogram, components, shares, present, np.array(thresholds))
