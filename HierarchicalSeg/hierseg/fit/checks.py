"""What a person would look at to judge a fit, as numbers. `confidence.py` weighs them.

All are taken on the fit's thin lattice of samples. A check that the atlas or the scan does not allow is NaN.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from hierseg.core.grid import Samples
from hierseg.core.sparse import Candidates
from hierseg.core.volume import moved
from hierseg.fit.edges import Profiles
from hierseg.fit.estimate import SLOTS, Estimate
from hierseg.fit.judgement_settings import JUDGEMENT


@dataclass(frozen=True, eq=False)
class Inspection:
    estimate: Estimate
    samples: Samples  # those that the scan shows
    values: np.ndarray  # (samples) of the first channel, without bias
    atlas_points: np.ndarray
    labels: Candidates  # the prior over the atlas's labels
    prior: np.ndarray  # (samples, intensity classes)
    likelihood: np.ndarray  # (samples, intensity classes)

    @classmethod
    def of(cls, estimate: Estimate) -> "Inspection":
        values, classes = estimate.appearance.corrected(estimate.scans.values, estimate.samples), estimate.atlas.classes
        shown = ~np.isnan(values[:, 0])
        samples, values = estimate.samples.subset(shown), values[shown]
        points = estimate.warp(samples.points_mm)
        labels = estimate.atlas.priors.sample(points, SLOTS)
        prior, likelihood = labels.summed(classes.of_label, len(classes)), estimate.appearance.mixture.table(values)
        return cls(estimate, samples, values[:, 0], points, labels, prior, likelihood)

    @cached_property
    def _evidence(self) -> np.ndarray:
        return np.einsum("nc,nc->n", self.prior, self.likelihood)

    @cached_property
    def _posterior(self) -> np.ndarray:
        return self.prior * self.likelihood / self._evidence[:, None]

    @cached_property
    def _solid(self) -> np.ndarray:
        """The prior of brain tissue."""
        return _total(self.prior, self.estimate.atlas.classes.solid)

    @cached_property
    def _ventricle(self) -> np.ndarray:
        return _total(self.prior, np.array(self.estimate.atlas.classes.names) == "ventricle")

    @cached_property
    def _pure(self) -> dict[str, tuple[float, float]]:
        """Each pure tissue's mean and standard deviation; empty unless the atlas tells CSF, grey and white matter."""
        mixture, pure = self.estimate.appearance.mixture, self.estimate.appearance.blends.pure
        return {tissue: (mixture.mean[n, 0], np.sqrt(mixture.covariance[n, 0, 0])) for tissue, n in pure.items()}

    @cached_property
    def _hidden_mm3(self) -> np.ndarray:
        """(labels) What the atlas expects in the voxels that are excluded."""
        scans, count = self.estimate.scans, len(self.estimate.atlas.table)
        if scans.excluded is None:
            return np.zeros(count)
        hidden = Samples.within(scans.excluded, scans.grid.spacing_mm, 3)
        prior = self.estimate.atlas.priors.sample(self.estimate.warp(hidden.points_mm), SLOTS)
        return prior.totals(count) * hidden.each_mm3

    @cached_property
    def affine(self) -> np.ndarray:
        """The affine map that comes closest to the fitted one, over the brain."""
        brain = self.samples.points_mm[self._solid > 0.5]
        if len(brain) >= JUDGEMENT.fewest_samples:
            return self.estimate.warp.nearest_affine(brain)
        return self.estimate.warp.matrix

    def agreement(self, where: np.ndarray) -> np.ndarray:
        """How much better each sample's own prior predicts its intensity than these samples' mean prior does, in nats."""
        return np.log(
            self._evidence[where] / np.einsum("nc,c->n", self.likelihood[where], self.prior[where].mean(axis=0))
        )

    def structure_agreement_nats(self) -> float:
        """The mean `agreement` around each kind of structure. It falls if a structure has the intensity of another tissue."""
        around = [
            self.prior[:, solid] > JUDGEMENT.around_a_structure
            for solid in np.flatnonzero(self.estimate.atlas.classes.solid)
        ]
        each = [self.agreement(where).mean() for where in around if where.sum() >= JUDGEMENT.fewest_samples]
        if each:
            return float(np.mean(each))
        return np.nan

    def drift_mm(self) -> float:
        """How far the deformation carried the brain as a whole from its placement. A stable fit stays where it began."""
        brain = self.samples.points_mm[self._solid > 0.5]
        steps = moved(self.affine - self.estimate.warp.matrix, brain)
        if len(brain):
            return float(np.linalg.norm(steps, axis=1).mean())
        return np.nan

    def left_out_ml(self) -> float:
        """Thick pieces of tissue with the intensity of brain, right beside the brain, that were not taken for brain."""
        if not self._pure:
            return np.nan
        (grey, grey_spread), (white, white_spread) = self._pure["GM"], self._pure["WM"]
        low, high = min(grey, white) - grey_spread, max(grey, white) + 2 * white_spread
        if low < self._pure["CSF"][0] < high:  # fluid looks like brain too, as in a proton-density scan
            return np.nan
        alike = (self.values > low) & (self.values < high)
        planes, flat = self.samples.lattice
        lattice = np.zeros([used.sum() for used in planes], bool)
        lattice.flat[flat] = alike
        thick, beside = (
            ndimage.binary_erosion(lattice).flat[flat],
            self.estimate.atlas.vicinity.holds(self.atlas_points, 3),
        )
        outside = (_total(self._posterior, self.estimate.atlas.classes.solid) < 0.5) & (self._ventricle < 0.1)
        return float(np.sum(thick & beside & outside) * self.samples.each_mm3 / 1000)

    def odd_sizes(self, cut: np.ndarray) -> float:
        """How unusual the structures' volumes are for this head size, and how asymmetric: a root mean square of log ratios."""
        atlas, labels = self.estimate.atlas, self.labels
        if len(atlas.typical_mm3) != len(atlas.table):
            return np.nan
        likelihood = np.take_along_axis(self.likelihood, atlas.classes.of_label[labels.labels], axis=1)
        mm3 = labels.times(likelihood / self._evidence[:, None]).totals(len(atlas.table)) * self.samples.each_mm3
        mm3, cut = mm3 + self._hidden_mm3, cut | (self._hidden_mm3 > 0.1 * atlas.typical_mm3)
        counted = atlas.classes.solid[atlas.classes.of_label] & (atlas.typical_mm3 > JUDGEMENT.smallest_mm3) & ~cut
        counted &= atlas.table.mask(lambda label: not label.structure or label.structure.key != "lesion")
        if counted.sum() < 3:
            return np.nan
        ratios = np.log((mm3 + 50) / (atlas.typical_mm3 + 50))
        errors = ratios[counted] - np.median(ratios[counted])
        if (mirror := atlas.table.mirror) is not None:
            errors = np.append(
                errors, (ratios - ratios[mirror])[counted & counted[mirror] & (mirror > np.arange(len(mirror)))]
            )
        return float(np.sqrt(np.mean(errors**2)))

    def odd_cortex(self) -> float:
        """How far the log ratio of cortex to white matter lies from the atlas's. Fluid taken for cortex raises it."""
        atlas, names = self.estimate.atlas, np.array(self.estimate.atlas.classes.names)
        if not {"cortex", "white"} <= set(names) or len(atlas.typical_mm3) != len(atlas.table):
            return np.nan
        cortex, white = (
            (
                (_total(self._posterior, names == name).sum() + 1) * self.samples.each_mm3
                + self._hidden_mm3[names[atlas.classes.of_label] == name].sum()
            )
            / atlas.typical_mm3[names[atlas.classes.of_label] == name].sum()
            for name in ("cortex", "white")
        )
        return float(abs(np.log(cortex / white)))

    def ambiguity_nats(self) -> float:
        """The entropy of a brain voxel's class. Noise and motion raise it."""
        posterior = self._posterior[self._solid > 0.5]
        if not (self._pure and len(posterior)):
            return np.nan
        (fluid, _), (grey, _), (white, noise) = (self._pure[tissue] for tissue in ("CSF", "GM", "WM"))
        entropy = -np.einsum("nc,nc->", posterior, np.log(posterior + 1e-9)) / len(posterior)
        if fluid < grey < white - noise:
            return float(entropy)
        return float(entropy - JUDGEMENT.other_contrasts_nats)

    def overlap(self) -> float:
        """The Jaccard index of a structure's prior and posterior, on average. Its usual value is known only for the shipped atlas."""
        atlas, prior = self.estimate.atlas, self.prior
        counted = atlas.classes.solid & (np.array(atlas.classes.names) != "lesion")
        counted &= np.einsum("nc->c", prior) >= JUDGEMENT.fewest_samples
        if atlas.source != "shipped" or not counted.any():
            return np.nan
        both, either = (np.einsum("nc->c", f(prior, self._posterior))[counted] for f in (np.minimum, np.maximum))
        return float(np.mean(both / either))

    @cached_property
    def _profiles(self) -> list[Profiles]:
        """Along each axis; none if the atlas lacks a tissue, or the scan shows too little."""
        starts = self.samples.indices[self._solid + self._ventricle > 0.8].astype(int)
        if not self._pure or len(starts) < JUDGEMENT.fewest_samples:
            return []
        image = self.estimate.scans.values[..., 0]
        return [Profiles.of(image, starts, axis, mm) for axis, mm in enumerate(self.samples.spacing_mm)]

    def _of_edges(self, figure: Callable[[Profiles], float]) -> float:
        if not self._profiles:
            return np.nan
        return float(np.median([figure(own) for own in self._profiles]))

    def sharpness(self) -> float:
        """The steepest edges within the brain, as a share of the tissues' range of intensity."""
        if not self._pure:
            return np.nan
        return self._of_edges(Profiles.steepness) / max(float(np.ptp([mean for mean, _ in self._pure.values()])), 1e-3)

    def abruptness(self) -> float:
        """The same, as a share of those edges' own height. It does not rest on what the fit has learnt of the tissues."""
        return self._of_edges(Profiles.abruptness)

    def ghosting(self) -> float:
        return self._of_edges(Profiles.ghosting)


def _total(weights: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return np.einsum("nc,c->n", weights, columns.astype(np.float32))
