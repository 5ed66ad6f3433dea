"""Learning a scan's class intensities and bias field together, by EM, from where the classes are expected."""

from dataclasses import dataclass, replace

import numpy as np

from hierseg.atlas.classes import IntensityClasses
from hierseg.core.grid import Samples
from hierseg.core.sparse import Candidates
from hierseg.fit.partial_volume import Blends
from hierseg.fit.settings import FIT, Guidance
from hierseg.intensity import binned
from hierseg.intensity.bias import BiasField, without_trend
from hierseg.intensity.mixture import Expectation, Mixture
from hierseg.registration.deform import Evidence


@dataclass(frozen=True, eq=False)
class Appearance:
    """What has been learnt of one scan's intensities: a Gaussian mixture for each class, and the bias field."""

    classes: IntensityClasses
    blends: Blends
    mixture: Mixture
    bias: BiasField
    guidance: Guidance = "none"  # how EM holds each grey and white class to the look of cortex and white matter
    trained: np.ndarray | None = None  # (classes) means in training images, which then say where between the two
    by_bulk: bool = False  # whether only `classes.bulks` estimate the bias field, or all grey and white matter

    @classmethod
    def first_guess(
        cls, classes: IntensityClasses, values: np.ndarray, samples: Samples, prior: Candidates
    ) -> "Appearance":
        """A start for EM, from the values (X, Y, Z, channels) at the places where each class's prior is high."""
        flat = Mixture.flat(len(classes), values.shape[3])
        sharp = Candidates(prior.labels, prior.weights**FIT.first_guess_power)
        mixture = flat.maximised(flat.expect(samples.read(values), sharp, sharp.weights.sum(axis=1)), inertia=0.01)
        blends = Blends.of(classes)
        bias = BiasField.none(samples.shape, samples.spacing_mm, values.shape[3])
        return cls(classes, blends, _never_blank(blends.spread_out(mixture), classes), bias)

    def corrected(self, values: np.ndarray, samples: Samples) -> np.ndarray:
        return samples.read(values) / self.bias.gain(samples)

    def improved(self, values: np.ndarray, samples: Samples, prior: Candidates, iterations: int) -> "Appearance":
        """Iterations of EM, of which every third moves the bias field in place of the Gaussians."""
        new = replace(self, mixture=self.constrained(self.mixture))
        corrected = new.corrected(values, samples)
        for iteration in range(iterations):
            if iteration % 3 == 1:
                new = replace(new, bias=new.bias.improved(samples, new._bias_terms(corrected, prior)))
                corrected = new.corrected(values, samples)
            else:
                new = replace(new, mixture=new._maximised(binned.expect(new.mixture, corrected, prior)))
        return new

    def settled(self) -> "Appearance":
        """For labelling, with every recipe's own weights. A ventricle's learnt ones would take over the choroid plexus."""
        blends = replace(self.blends, learnt=np.isnan(self.blends.weight))
        return replace(self, blends=blends, mixture=replace(self.mixture, weight=blends.weights_of(self.mixture)))

    def _bias_terms(self, corrected: np.ndarray, prior: Candidates) -> np.ndarray:
        """As `BiasField.improved` takes them.

        A tissue looks purer in its depth than near its border, and the more so the more a scan is blurred. The field would
        take that for bias, and brighten the brain's rim. So whatever follows a bulk's own prior is left out.
        """
        if not self.by_bulk:
            return binned.bias_terms(self.mixture, corrected, prior, self.classes.solid)[0]
        bulks = self.classes.bulks
        found = zip(binned.bias_terms(self.mixture, corrected, prior, *bulks), bulks, strict=True)
        return np.asarray(sum(without_trend(terms, prior.expected(bulk) ** 2) for terms, bulk in found))

    def log_likelihood(self, values: np.ndarray, samples: Samples, prior: Candidates) -> float:
        """The log likelihood of the uncorrected values. It includes the bias field's Jacobian, so scaling the image gains nothing."""
        corrected = self.corrected(values, samples)
        log_gain = np.log(self.bias.gain(samples))[~np.isnan(corrected)].sum(dtype=float)
        return binned.expect(self.mixture, corrected, prior).log_evidence - float(log_gain)

    def _maximised(self, found: Expectation) -> Mixture:
        return _never_blank(self.constrained(self.mixture.maximised(found)), self.classes)

    def constrained(self, mixture: Mixture) -> Mixture:
        """The mixture after an M-step, with the guidance, the partial-volume components and their limits restored."""
        return self.blends.with_dark_bone(self.blends.applied(self._in_order(mixture)))

    def _in_order(self, mixture: Mixture) -> Mixture:
        """Keep the mean of each grey or white class near those of cortex and white matter, and its variance within cortex's.

        Otherwise a caudate beside a very large ventricle learns the intensity of CSF, and the ventricle stops growing.
        """
        if self.guidance == "none" or not self.blends.pure:
            return mixture
        grey, white = self.blends.pure["GM"], self.blends.pure["WM"]
        guided = self.blends.start == np.arange(len(mixture.owner))
        guided &= np.isin(self.classes.tissues[mixture.owner], ("GM", "WM"))
        mean, covariance = mixture.mean.copy(), mixture.covariance.copy()
        places = np.array({"close": FIT.close_range, "loose": FIT.loose_range}[self.guidance])[:, None]
        if self.trained is not None and self.guidance == "close":
            trained = self.trained[mixture.owner]
            place = np.clip((trained[guided] - trained[grey]) / (trained[white] - trained[grey] or 1), -0.5, 1.5)
            places = np.array([place - FIT.trained_play, place + FIT.trained_play])
        ends = mean[grey] + places[..., None] * (mean[white] - mean[grey])
        mean[guided] = np.clip(mean[guided], ends.min(axis=0), ends.max(axis=0))
        covariance[guided] *= np.minimum(1, np.trace(covariance[grey]) / np.einsum("naa->n", covariance[guided]))[
            :, None, None
        ]
        return replace(mixture, mean=mean, covariance=covariance)

    def evidence(self, values: np.ndarray, samples: Samples, brain_odds: float) -> Evidence:
        """Every class's likelihood at each sample, for fitting a warp. Those within the skull are multiplied by the odds."""
        rows, table = binned.tabulated(self.mixture, self.corrected(values, samples))
        if brain_odds != 1:
            table[:, ~self.classes.outside] *= np.float32(brain_odds)
        table /= table.max(axis=1, keepdims=True)
        return Evidence(samples, rows, table)


def _never_blank(mixture: Mixture, classes: IntensityClasses) -> Mixture:
    return replace(mixture, blank=np.where(classes.solid, 1e-4, mixture.blank))
