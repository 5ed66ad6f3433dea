"""A Gaussian mixture for each class, over any number of channels (Fischl's eq. 14), and the steps of EM."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hierseg.core.sparse import Candidates
from hierseg.intensity.settings import INTENSITY
from hierseg.kernels import gaussian
from hierseg.kernels.threads import in_cached_pieces, in_pieces


@dataclass(frozen=True, eq=False)
class Packed:
    """See `gaussian.Model`."""

    first: np.ndarray
    mean: np.ndarray
    precision: np.ndarray
    log_scale: np.ndarray
    blank: np.ndarray
    outlier: float
    logarithmic: bool


@dataclass(frozen=True, eq=False)
class Expectation:
    posterior: np.ndarray  # (N, slots)
    log_evidence: float
    moments: np.ndarray  # (components, 1 + C + C * C)
    blanks: np.ndarray  # (classes)
    bias_terms: np.ndarray  # (N, C, 2)


@dataclass(frozen=True, eq=False)
class Mixture:
    owner: np.ndarray  # (components) the class of each, in rising order
    weight: np.ndarray  # (components) summing to 1 within a class
    mean: np.ndarray  # (components, channels)
    covariance: np.ndarray  # (components, channels, channels)
    blank: np.ndarray  # (classes) the probability that the scan was masked where the class lies
    outlier: float = field(default_factory=lambda: INTENSITY.outlier_density)
    logarithmic: bool = False

    @classmethod
    def flat(cls, classes: int, channels: int) -> "Mixture":
        """A model that tells no class from another: under it, the posterior is the prior."""
        covariance = np.tile(np.eye(channels), (classes, 1, 1))
        return cls(
            np.arange(classes), np.ones(classes), np.zeros((classes, channels)), covariance, np.full(classes, 0.5)
        )

    @property
    def classes(self) -> int:
        return len(self.blank)

    @property
    def channels(self) -> int:
        return self.mean.shape[1]

    @cached_property
    def packed(self) -> Packed:
        precision = np.zeros((1 << self.channels, *self.covariance.shape), np.float32)
        log_scale = np.zeros(precision.shape[:2], np.float32)
        log_weight = np.log(np.maximum(self.weight * (1 - self.blank[self.owner]), 1e-20))
        for missing in range(len(precision) - 1):
            seen = np.array([c for c in range(self.channels) if not missing >> c & 1])
            marginal = self.covariance[:, seen[:, None], seen]
            precision[missing][:, seen[:, None], seen] = np.linalg.inv(marginal)
            log_scale[missing] = log_weight - 0.5 * np.linalg.slogdet(2 * np.pi * marginal)[1]
        first = np.searchsorted(self.owner, np.arange(self.classes + 1)).astype(np.int32)
        mean = np.ascontiguousarray(self.mean, np.float32)
        return Packed(first, mean, precision, log_scale, self.blank.astype(np.float32), self.outlier, self.logarithmic)

    def by_class(self, per_component: np.ndarray) -> np.ndarray:
        total = np.zeros((self.classes, *per_component.shape[1:]))
        np.add.at(total, self.owner, per_component)
        return total

    def class_gaussians(self) -> tuple[np.ndarray, np.ndarray]:
        """Each class's mean and covariance over all its components."""
        mean = self.by_class(self.weight[:, None] * self.mean)
        away = self.mean - mean[self.owner]
        return mean, self.by_class(self.weight[:, None, None] * (self.covariance + away[:, :, None] * away[:, None]))

    def split(self, components: np.ndarray) -> "Mixture":
        """Each class as this many Gaussians, spread along its widest direction."""
        mean, covariance = self.class_gaussians()
        owner = np.repeat(np.arange(self.classes), components)
        spread = np.concatenate([np.linspace(-0.9, 0.9, n) if n > 1 else [0.0] for n in components])
        variances, directions = np.linalg.eigh(covariance)
        widest = directions[:, :, -1] * np.sqrt(variances[:, -1:])
        narrower = covariance[owner] / components[owner, None, None]
        return replace(
            self, owner=owner, weight=1 / components[owner], mean=mean[owner] + spread[:, None] * widest[owner],
            covariance=narrower,
        )  # fmt: skip

    def select(self, classes: np.ndarray) -> tuple["Mixture", np.ndarray]:
        """A mixture of only these classes, which may repeat. Also returns each new component's index in this mixture."""
        owner, source = np.nonzero(classes[:, None] == self.owner)
        return replace(
            self, owner=owner, weight=self.weight[source], mean=self.mean[source], covariance=self.covariance[source],
            blank=self.blank[classes],
        ), source  # fmt: skip

    def joined(self, other: "Mixture") -> "Mixture":
        """With the other's classes after ours."""
        owner = np.append(self.owner, other.owner + self.classes)
        weight, blank = np.append(self.weight, other.weight), np.append(self.blank, other.blank)
        mean, covariance = np.vstack([self.mean, other.mean]), np.vstack([self.covariance, other.covariance])
        return replace(self, owner=owner, weight=weight, mean=mean, covariance=covariance, blank=blank)

    def likelihood(self, values: np.ndarray, prior: Candidates, class_of: np.ndarray) -> np.ndarray:
        """Of values (N, channels) under the class of each candidate that is possible; 1 for a certain one."""
        out, model = np.empty(prior.labels.shape, np.float32), self.packed
        in_cached_pieces(
            lambda p: gaussian.likelihood(values[p], prior.labels[p], prior.weights[p], class_of, model, out[p]),
            len(values),
            each=prior.labels.shape[1],
        )
        return out

    def table(self, values: np.ndarray) -> np.ndarray:
        """The likelihood of values (N, channels) under every class."""
        open_to_all = Candidates.of_all(np.full((len(values), self.classes), 0.5, np.float32))
        return self.likelihood(values, open_to_all, np.arange(self.classes, dtype=np.uint16))

    def expect(
        self,
        values: np.ndarray,
        prior: Candidates,
        weight: np.ndarray | None = None,
        bias_share: np.ndarray | None = None,
    ) -> Expectation:
        """The E-step, with each point counted `weight` times. `bias_share` (classes) asks for the bias field's terms."""
        model, posterior = self.packed, np.empty(prior.labels.shape, np.float32)
        if weight is None:
            counted = np.ones(len(values), np.float32)
        else:
            counted = weight
        if bias_share is None:
            share, biased_points = np.zeros(self.classes, np.float32), 0
        else:
            share, biased_points = bias_share.astype(np.float32), len(values)
        terms = np.zeros((biased_points, self.channels, 2), np.float32)

        def piece(p: slice) -> tuple[float, np.ndarray, np.ndarray]:
            moments = np.zeros((len(self.owner), 1 + self.channels * (1 + self.channels)))
            blanks = np.zeros(self.classes)
            evidence = gaussian.expectation(
                values[p], prior.labels[p], prior.weights[p], counted[p], model, share,
                posterior[p], moments, blanks, terms[p],
            )  # fmt: skip
            return evidence, moments, blanks

        evidence, moments, blanks = zip(
            *in_pieces(piece, len(values), pieces=min(8, 1 + len(values) // 4000)), strict=True
        )
        return Expectation(posterior, sum(evidence), np.sum(moments, axis=0), np.sum(blanks, axis=0), terms)

    def maximised(self, found: Expectation, inertia: float = 3.0) -> "Mixture":
        """The M-step. The present model counts as `inertia` voxels, so a component that gets no voxels stays as it is."""
        moments = found.moments + inertia * moments_of(self.mean, self.covariance)
        mean, covariance = gaussians_of(moments)
        filled = self.by_class(moments[:, 0])
        blank = np.clip(found.blanks / (found.blanks + filled), 1e-4, 1 - 1e-4)
        return replace(self, weight=moments[:, 0] / filled[self.owner], mean=mean, covariance=covariance, blank=blank)


def narrowed(covariance: np.ndarray, most: np.ndarray) -> np.ndarray:
    """The covariance (channels, channels) with each channel's variance cut down to `most`, and its correlations as they were."""
    shrink = np.sqrt(np.minimum(1, most / np.diag(covariance)))
    return np.asarray(covariance * np.outer(shrink, shrink))


def moments_of(mean: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The count, sums and sums of products that one point of each Gaussian adds."""
    products = covariance + mean[..., :, None] * mean[..., None, :]
    return np.concatenate([np.ones((*mean.shape[:-1], 1)), mean, products.reshape(*mean.shape[:-1], -1)], axis=-1)


def gaussians_of(moments: np.ndarray, unbiased: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Fischl's eq. 7 and 8, from moments (..., 1 + C + C * C): the positive count n, the sum of y and the sum of y y'.

    mean = sum y / n                      (..., C)
    covariance = sum y y' / n - mean mean'  (..., C, C), times n / (n - 1) if `unbiased`
    """
    channels = int(np.sqrt(moments.shape[-1]))
    count = moments[..., :1]
    mean = moments[..., 1 : 1 + channels] / count
    covariance = (moments[..., 1 + channels :] / count).reshape(*mean.shape, channels)
    covariance = covariance - mean[..., :, None] * mean[..., None, :]
    if unbiased:
        covariance *= (count / np.maximum(count - 1, 1))[..., None]
    return mean, covariance + INTENSITY.least_variance * np.eye(channels)
