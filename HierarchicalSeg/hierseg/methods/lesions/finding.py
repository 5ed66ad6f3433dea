"""Finding white-matter lesions in a FLAIR scan.

What is found is left out, and the atlas is fitted again, so that lesions do not shape the healthy tissues' statistics.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, special

from hierseg.core.run import stage, warn
from hierseg.core.sparse import Candidates
from hierseg.fit.contrast import white_leads
from hierseg.fit.driver import Judged, continued_fit
from hierseg.fit.estimate import Estimate
from hierseg.fit.learnt.picture import tissue_levels
from hierseg.fit.learnt.tissue_box import BrainBox, part_prior
from hierseg.fit.model import Fit
from hierseg.fit.quality import Quality
from hierseg.fit.settings import FIT
from hierseg.methods.lesions.network import (
    PARTS,
    Frequency,
    LesionNetwork,
    Picture,
    from_the_middle,
    levels_of,
    odds_of_place,
)
from hierseg.methods.lesions.settings import LESION_SEARCH

_LEFT, _RIGHT, _LEFT_WHITE, _RIGHT_WHITE = 25, 57, 2, 41
TOUCHING = np.ones((3, 3, 3), bool)


def flair_channel(estimate: Estimate) -> int | None:
    names = estimate.contrasts
    if "FLAIR" not in names:
        return None
    return names.index("FLAIR")


def _log_odds(network: LesionNetwork, estimate: Estimate) -> np.ndarray:
    """What the network says at each of the estimate's voxels. It is -inf where the FLAIR scan shows nothing."""
    channel, box = flair_channel(estimate), BrainBox.of(estimate)
    assert channel is not None
    in_atlas = box.cells_in_atlas(estimate)
    prior = part_prior(estimate, in_atlas, PARTS).reshape(*box.cells, -1)
    places = from_the_middle(in_atlas, estimate.atlas.priors.extent_mm).reshape(*box.cells, 3)
    values, shown = box.values(estimate, channel), ~np.isnan(estimate.corrected[:, channel])
    flair = Picture.of_flair(values, levels_of(values, prior))
    in_box = network.log_odds(flair, _t1_picture(estimate, box, shown), prior, places)
    points = estimate.voxels.points_mm - box.corner_mm
    return np.where(shown, ndimage.map_coordinates(in_box, points.T, order=1, mode="nearest"), -np.inf)


def _t1_picture(estimate: Estimate, box: BrainBox, in_flair: np.ndarray) -> Picture:
    """Where it shows nothing and the FLAIR scan does, and close by, the network is told that there is no T1 scan."""
    if "T1" not in estimate.contrasts:
        return Picture.without_t1(tuple(2 * n for n in box.cells))
    channel = estimate.contrasts.index("T1")
    unseen = estimate.voxels.paint(in_flair & np.isnan(estimate.corrected[:, channel]))[box.part]
    unseen = ndimage.binary_dilation(unseen, iterations=LESION_SEARCH.t1_edge_voxels)
    seen_cells = box.taken(unseen.astype(np.float32))[::2, ::2, ::2] == 0
    return Picture.of_t1(box.values(estimate, channel), tissue_levels(estimate, channel)).only_in(seen_cells)


@dataclass(frozen=True, eq=False)
class Finder:
    network: LesionNetwork
    frequency: Frequency
    threshold: float
    prior_influence: float = 1  # At 0, lesions are as frequent everywhere as in typical white matter.
    weight: float = 1

    def probability(self, estimate: Estimate) -> np.ndarray:
        """Of a lesion at each of the estimate's voxels. One of its channels must be FLAIR."""
        if estimate not in self.network.answers:
            self.network.answers[estimate] = _log_odds(self.network, estimate)
        odds = self.network.answers[estimate]
        rows = np.flatnonzero(odds > LESION_SEARCH.least_log_odds)
        frequency, spacing_mm = self.frequency
        place = odds_of_place(ndimage.map_coordinates(frequency, estimate.atlas_points[rows].T / spacing_mm, order=1))
        found = np.zeros_like(odds)
        found[rows] = special.expit(odds[rows] + self.prior_influence * place + np.log(max(self.weight, 1e-9)))
        return found

    def above(self, estimate: Estimate, probability: np.ndarray) -> np.ndarray:
        """Which of the estimate's voxels reach the threshold, in a lesion that is large enough.

        Somewhere it must also lie half-way from the threshold to certainty. Most that do not are noise.
        """
        pieces = estimate.voxels.read(ndimage.label(estimate.voxels.paint(probability >= self.threshold), TOUCHING)[0])
        sure = np.bincount(pieces, probability >= (1 + self.threshold) / 2) > 0
        return (
            (pieces > 0)
            & sure[pieces]
            & (np.bincount(pieces)[pieces] * estimate.scans.grid.voxel_mm3 >= LESION_SEARCH.smallest_mm3)
        )


def refitted(estimate: Estimate, quality: Quality, finder: Finder) -> Judged:
    """The estimate without the lesions, if there are enough of them to matter."""
    scans = estimate.scans
    with stage("Finding lesions"):
        found = finder.probability(estimate) >= finder.threshold
    if found.sum() * scans.grid.voxel_mm3 < 1000 * LESION_SEARCH.worth_refitting_ml:
        return estimate, quality
    left_out = ndimage.binary_dilation(estimate.voxels.paint(found))
    if scans.excluded is not None:
        left_out |= scans.excluded
    again, judged = continued_fit(estimate, replace(scans, excluded=left_out))
    if quality.misfit_ml > judged.misfit_ml and _on_one_side(estimate, quality):
        judged = replace(judged, misfit_ml=quality.misfit_ml, abnormality=quality.abnormality)
    return replace(again, scans=scans.cropped_to(again.scans.grid)), judged


def _on_one_side(estimate: Estimate, quality: Quality) -> bool:
    assert quality.abnormality
    on_left = estimate.warp(quality.abnormality.samples.points_mm)[:, 0] < estimate.atlas.priors.extent_mm[0] / 2
    return not LESION_SEARCH.least_on_each_side < on_left.mean() < 1 - LESION_SEARCH.least_on_each_side


def placed(fit: Fit, old: Candidates, found: np.ndarray) -> Candidates:
    """The probabilities with a certain lesion wherever one was found. Elsewhere, the lesions' share goes to white matter."""
    index = {label.id: n for n, label in enumerate(fit.atlas.table)}
    healthy = np.arange(len(index), dtype=np.uint16)
    healthy[[index[_LEFT], index[_RIGHT]]] = index[_LEFT_WHITE], index[_RIGHT_WHITE]
    new = old.regrouped(healthy, old.labels.shape[1])
    on_left = fit.atlas_points[found, 0] < fit.atlas.priors.extent_mm[0] / 2
    new.labels[found], new.weights[found] = np.where(on_left, index[_LEFT], index[_RIGHT])[:, None], 0
    new.weights[found, 0] = 1
    return new


def with_lesions(fit: Fit, finder: Finder) -> Fit:
    estimate, channel = fit.estimate, flair_channel(fit.estimate)
    if channel is None:
        warn(
            "None of the scans is a FLAIR scan. Labels 25 and 57 hold only some lesions that are dark on T1, and miss "
            "most of the load. Add a FLAIR scan, or name the scans' contrasts if one is."
        )
        return fit
    unsure = white_leads(estimate.appearance)[channel] > FIT.surely_flair or estimate.contrasts.count("FLAIR") > 1
    if unsure and estimate.scans.told[channel].contrast != "FLAIR":
        warn(
            f"Scan {channel + 1} was guessed to be the FLAIR scan, but a T1 scan of little contrast looks much the same. "
            "If the guess is wrong, so are the lesions. Name the scans' contrasts, as in T1,FLAIR."
        )
    with stage("Finding lesions"):
        probability = finder.probability(estimate)
        return replace(
            fit.after("lesions", placed(fit, fit.prior, finder.above(estimate, probability))), lesions=probability
        )
