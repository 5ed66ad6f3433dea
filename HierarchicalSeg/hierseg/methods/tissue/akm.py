"""Estimating a density of intensities, by turns as a kernel estimate and as a Gaussian mixture (eq. 4 to 6)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hierseg.methods.tissue.settings import LEE

MOST_COMPONENTS = 10  # Of the mixture.


@dataclass(frozen=True, eq=False)
class Histogram:
    centres: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, centres: np.ndarray | None = None) -> "Histogram":
        """Each value is shared between its two nearest bins. The most extreme ones fall off the ends."""
        if centres is None:
            low, high = np.percentile(values[:: 1 + len(values) // 200_000], [0.02, 99.98])
            centres = np.linspace(low - 0.08 * (high - low), high + 0.08 * (high - low), LEE.bins)
        at = (values - centres[0]) / (centres[1] - centres[0])
        at = at[(at >= 0) & (at < LEE.bins - 1)]
        lower = at.astype(int)
        return cls(
            centres, np.bincount(lower, 1 - (at - lower), LEE.bins) + np.bincount(lower + 1, at - lower, LEE.bins)
        )

    @property
    def width(self) -> float:
        return float(self.centres[1] - self.centres[0])

    @property
    def total(self) -> float:
        return float(self.counts.sum())


def _normal(x: np.ndarray, mean: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    return np.exp(-0.5 * ((x - mean) / deviation) ** 2) / (np.sqrt(2 * np.pi) * deviation)


@dataclass(frozen=True, eq=False)
class Gaussians:
    weight: np.ndarray
    mean: np.ndarray
    deviation: np.ndarray

    def __len__(self) -> int:
        return len(self.weight)

    def parts(self, x: np.ndarray) -> np.ndarray:
        """Each component's weighted density (len(x), components)."""
        return self.weight * _normal(x[:, None], self.mean, self.deviation) + 1e-300

    def density(self, x: np.ndarray) -> np.ndarray:
        return self.parts(x).sum(axis=1)

    def ordered(self) -> "Gaussians":
        order = np.argsort(self.mean)
        return Gaussians(self.weight[order], self.mean[order], self.deviation[order])


def fit_by_em(histogram: Histogram, components: int, iterations: int = 300) -> Gaussians:
    x, counts = histogram.centres, histogram.counts
    quantiles = np.interp([0.02, 0.98], np.cumsum(counts) / counts.sum(), x)
    edges = np.linspace(quantiles[0], quantiles[1], 2 * components + 1)
    fit = Gaussians(
        np.full(components, 1 / components), edges[1::2], np.full(components, edges[1] - edges[0] + histogram.width)
    )
    for _ in range(iterations):
        parts = fit.parts(x)
        shares = parts * (counts / parts.sum(axis=1))[:, None] + 1e-12
        mass = shares.sum(axis=0)
        mean = x @ shares / mass
        deviation = np.sqrt(((x[:, None] - mean) ** 2 * shares).sum(axis=0) / mass)
        fit = Gaussians(mass / mass.sum(), mean, np.maximum(deviation, histogram.width))
    return fit.ordered()


def filtered_kernel_estimate(histogram: Histogram, mixture: Gaussians, bandwidth: float) -> np.ndarray:
    """Eq. 4 at the bins' centres x: each value y is spread by a kernel as wide as the components k that it belongs to.

        f(x) = mean over y of the sum over k of P(k | y) N(x; y, bandwidth * deviation[k])

    It returns (bins) densities per unit of intensity.
    """
    x, parts = histogram.centres, mixture.parts(histogram.centres)
    shares = parts * (histogram.counts / parts.sum(axis=1))[:, None] / histogram.total
    widths = np.maximum(bandwidth * mixture.deviation, 0.7 * histogram.width)
    return sum(
        (_normal(x[:, None], x, width) @ share for width, share in zip(widths, shares.T, strict=True)), np.zeros(len(x))
    )


def squared_distance(f: np.ndarray, g: np.ndarray, width: float) -> float:
    """Eq. 6: the integral of (f - g) ** 2, for two densities (bins) on bins of this width."""
    return float(((f - g) ** 2).sum() * width)


def nearest_mixture(x: np.ndarray, target: np.ndarray, start: Gaussians, narrowest: float) -> Gaussians:
    """Eq. 5: the mixture g, with as many components as `start`, that minimises the integral of (g - target) ** 2.

    `target` is a density at the intensities `x` (bins). No deviation falls under `narrowest`, in the units of `x`.
    """
    from scipy import optimize  # a quarter of a second, which the other methods need not wait for

    count, scale = len(start), x[-1] - x[0]

    def unpack(p: np.ndarray) -> Gaussians:
        return Gaussians(p[:count], p[count : 2 * count] * scale, p[2 * count :] * scale)

    def jacobian(p: np.ndarray) -> np.ndarray:
        fit = unpack(p)
        parts, z = fit.parts(x), (x[:, None] - fit.mean) / fit.deviation
        return scale * np.hstack(
            [parts / fit.weight, scale * parts * z / fit.deviation, scale * parts * (z**2 - 1) / fit.deviation]
        )

    low, high = (
        np.repeat(bounds, count) for bounds in ([1e-4, x[0] / scale, narrowest / scale], [2, x[-1] / scale, 1])
    )
    first = np.clip(
        np.concatenate([start.weight, start.mean / scale, start.deviation / scale]), low + 1e-9, high - 1e-9
    )
    found = optimize.least_squares(
        lambda p: scale * (unpack(p).density(x) - target), first, jacobian, (low, high), max_nfev=LEE.evaluations
    )
    fit = unpack(found.x)
    return Gaussians(fit.weight / fit.weight.sum(), fit.mean, fit.deviation).ordered()


def alternate(histogram: Histogram, most: int = MOST_COMPONENTS) -> Iterator[tuple[Gaussians, bool]]:
    """Mixtures of 1, 2, 3 ... components, each with whether one more component would change it no more than sampling would."""
    x, mixture = histogram.centres, fit_by_em(histogram, 1, iterations=1)
    bandwidth = (4 / (3 * histogram.total)) ** 0.2
    while len(mixture) < most:
        kernel = filtered_kernel_estimate(histogram, mixture, bandwidth)
        narrowest = LEE.narrowest_bins * histogram.width
        mixture = nearest_mixture(x, kernel, mixture, narrowest)
        starts = [
            fit_by_em(histogram, len(mixture) + 1, iterations=LEE.starting_iterations),
            _grown(mixture, x, kernel),
        ]
        richer = min(
            (nearest_mixture(x, kernel, start, narrowest) for start in starts),
            key=lambda fit: squared_distance(fit.density(x), kernel, histogram.width),
        )
        moved = squared_distance(mixture.density(x), richer.density(x), histogram.width)
        yield (
            mixture,
            moved < LEE.sampling_factor * 3 * kernel.max() / histogram.total,
        )  # three parameters, each worth about f / n
        mixture = richer
    yield mixture, True


def _grown(mixture: Gaussians, x: np.ndarray, target: np.ndarray) -> Gaussians:
    """The mixture with one more component, placed where it lies furthest below the target density."""
    at = np.convolve(target - mixture.density(x), np.ones(7), "same").argmax()
    return Gaussians(
        np.append(0.95 * mixture.weight, 0.05),
        np.append(mixture.mean, x[at]),
        np.append(mixture.deviation, mixture.deviation.min() / 2),
    )
