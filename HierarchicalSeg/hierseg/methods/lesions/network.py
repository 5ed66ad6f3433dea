"""The classifier of lesions. It looks at a FLAIR scan, and at where the atlas expects each part of the brain.

Utilities/train_lesion_classifier.py trains it on rendered heads, into which the lesions of real patients were painted.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hierseg.fit.learnt.cell_network import cell_shares
from hierseg.fit.learnt.tissue_box import Parts
from hierseg.fit.learnt.tissue_network import LEAST_PRIOR

PARTS: Parts = {
    "cortex": (3, 42),
    "white": (2, 41, 25, 57),
    "ventricle": (4, 43, 5, 44),
    "midline fluid": (14, 15, 72),
    "choroid plexus": (31, 63),
    "csf": (24,),
    "limbic": (17, 53, 18, 54),
    "cerebellar cortex": (8, 47),
    "hind white": (7, 46, 16),
    "deep": (),
}
CORTEX, WHITE, VENTRICLE = 0, 1, 2
_MAY_HOLD_LESIONS = [WHITE, VENTRICLE, len(PARTS) - 2, len(PARTS) - 1]

Frequency = tuple[np.ndarray, float]
"""How often lesions lie at each place of the shipped atlas, and the spacing of that map in mm."""
_TYPICAL_FREQUENCY = 0.01  # About the fraction of patients who have a lesion at a typical place in the white matter.


def odds_of_place(frequency: np.ndarray) -> np.ndarray:
    """What the place adds to the network's log odds. It is half of the log ratio, since the prior tells a part of it already."""
    return np.asarray(0.5 * np.log((frequency + 1e-3) / _TYPICAL_FREQUENCY))


def levels_of(values: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """The values of fluid, cortex and white matter. Mixed voxels darken the cortex, and lesions brighten the other two."""
    levels = []
    for part, sure, percentile in ((VENTRICLE, 0.7, 30), (CORTEX, 0.7, 65), (WHITE, 0.9, 45)):
        of_part = prior[..., part]
        levels.append(np.percentile(values[::2, ::2, ::2][of_part >= min(sure, 0.9 * of_part.max())], percentile))
    return np.maximum(levels, 1e-3)


def picture(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """White matter is 0. A unit is a fifth of its brightness, or more if the cortex stands out more."""
    _, grey, white = levels
    return np.clip(
        (values - np.float32(white)) / np.float32(0.12 * white + 0.5 * max(grey - white, 0.16 * white)), -5, 6
    )


def from_the_middle(atlas_points: np.ndarray, extent_mm: np.ndarray) -> np.ndarray:
    """Places on a scale of about 1. Left and right are alike, and the scale is finer near the midline."""
    places = (atlas_points - extent_mm / 2) / 30
    places[..., 0] = np.sqrt(3 * np.abs(places[..., 0]))
    return np.asarray(places)


def hints(prior: np.ndarray, places: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """What each cell is told beside the picture: the prior, where it lies, and how bright fluid and cortex are."""
    brightness = np.broadcast_to(picture(levels[:2], levels) / [4, 1], (*prior.shape[:-1], 2))
    return np.concatenate([np.sqrt(prior), places, brightness], axis=-1, dtype=np.float32)


def may_hold_lesions(prior: np.ndarray) -> np.ndarray:
    return np.asarray(prior[..., _MAY_HOLD_LESIONS].sum(axis=-1) > 0.03)


@dataclass(frozen=True, eq=False)
class LesionNetwork:
    arrays: Mapping[str, np.ndarray]

    def log_odds(self, values: np.ndarray, prior: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Of a lesion in each voxel, without `odds_of_place`. `prior` is given in cells of 2 voxels, and `places` for each of them.

        It is the mean for the head and for its mirror image, so that both sides are treated alike and chance finds are fewer.
        """
        mirrored_places = places.reshape(*prior.shape[:3], 3)[::-1].reshape(-1, 3)
        mirrored = self._one_look(values[::-1], prior[::-1], mirrored_places)[::-1]
        return (self._one_look(values, prior, places) + mirrored) / 2

    def _one_look(self, values: np.ndarray, prior: np.ndarray, places: np.ndarray) -> np.ndarray:
        levels, cells, prior = levels_of(values, prior), prior.shape[:3], prior.reshape(-1, len(PARTS))
        brain = np.flatnonzero(np.einsum("np->n", prior) > LEAST_PRIOR)
        wanted = may_hold_lesions(prior[brain])
        shares = cell_shares(
            self.arrays, picture(values, levels), lambda own: hints(prior[own], places[own], levels), brain, wanted
        )
        odds = np.full((cells[0], 2, cells[1], 2, cells[2], 2), -15, np.float32)
        x, y, z = np.unravel_index(brain[wanted], cells)
        odds[x, :, y, :, z] = np.log(shares[..., 1] / shares[..., 0]).clip(-15, 15).reshape(-1, 2, 2, 2)
        return odds.reshape(values.shape)
