"""The classifier of lesions. It looks at a FLAIR scan, at a T1 scan if there is one, and at the atlas's priors.

Utilities/train_lesion_classifier.py trains it on rendered heads, into which the lesions of real patients were painted.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

import numpy as np

from hierseg.core.volume import Box, bounding_box
from hierseg.fit.estimate import Estimate
from hierseg.fit.learnt.picture import evened, evened_levels
from hierseg.fit.learnt.tissue_box import Parts
from hierseg.fit.learnt.u_net import UNet, bordered
from hierseg.kernels.threads import in_pieces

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

NO_LESION = -15  # the log odds where none can lie

Frequency = tuple[np.ndarray, float]
"""How often lesions lie at each place of the shipped atlas, and the spacing of that map in mm."""
_TYPICAL_FREQUENCY = 0.01  # About the fraction of patients who have a lesion at a typical place in the white matter.


def odds_of_place(frequency: np.ndarray) -> np.ndarray:
    """What the place adds to the network's log odds. It is half of the log ratio, since the prior tells a part of it already."""
    return np.asarray(0.5 * np.log((frequency + 1e-3) / _TYPICAL_FREQUENCY))


def levels_of(values: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """The values of fluid, cortex and white matter in a FLAIR scan. Mixed voxels darken the cortex, and lesions brighten the other two."""
    levels = []
    for part, sure, percentile in ((VENTRICLE, 0.7, 30), (CORTEX, 0.7, 65), (WHITE, 0.9, 45)):
        of_part = prior[..., part]
        levels.append(np.percentile(values[::2, ::2, ::2][of_part >= min(sure, 0.9 * of_part.max())], percentile))
    return np.maximum(levels, 1e-3)


def _flair_evened(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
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


@dataclass(frozen=True, eq=False)
class Picture:
    """What the network is shown of one scan."""

    values: np.ndarray  # (X, Y, Z) on a scale that makes scans alike
    # How bright fluid and cortex are on that scale, and for a T1 scan whether there is one. They are given once, or for each cell.
    hints: np.ndarray

    @classmethod
    def of_flair(cls, values: np.ndarray, levels: np.ndarray) -> "Picture":
        return cls(_flair_evened(values, levels), _flair_evened(levels[:2], levels) / [4, 1])

    @classmethod
    def of_t1(cls, values: np.ndarray, levels: np.ndarray) -> "Picture":
        return cls(evened(values, levels), np.append(evened_levels(levels), 1))

    @classmethod
    def without_t1(cls, shape: tuple[int, ...]) -> "Picture":
        return cls(np.zeros(shape, np.float32), np.zeros(3))

    @property
    def hints_by_cell(self) -> np.ndarray:
        return np.broadcast_to(self.hints, (*(n // 2 for n in self.values.shape), self.hints.shape[-1]))

    def only_in(self, cells: np.ndarray) -> "Picture":
        """Outside this mask of cells, it is as if there were no such scan."""
        voxels = cells.repeat(2, 0).repeat(2, 1).repeat(2, 2)
        return Picture(self.values * voxels, self.hints.astype(np.float32) * cells[..., None])

    def cropped(self, cells: Box) -> "Picture":
        return Picture(self.values[_voxels_of(cells)], self.hints_by_cell[cells])


def _voxels_of(cells: Box) -> Box:
    return tuple(slice(2 * side.start, 2 * side.stop) for side in cells)


def inputs(flair: Picture, t1: Picture, prior: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The image (X, Y, Z, 2), and what each cell is told beside it: the prior, its place, and the scans' hints."""
    image = np.stack([flair.values, t1.values], axis=3, dtype=np.float32)
    hints = [np.sqrt(prior), places, flair.hints_by_cell, t1.hints_by_cell]
    return image, np.concatenate(hints, axis=3, dtype=np.float32)


def may_hold_lesions(prior: np.ndarray) -> np.ndarray:
    return np.asarray(prior[..., _MAY_HOLD_LESIONS].sum(axis=-1) > 0.03)


@dataclass(frozen=True, eq=False)
class LesionNetwork:
    arrays: Mapping[str, np.ndarray]

    # Its log odds for each fit, while that fit lasts. A run asks twice unless it fits again, and a tree asks at each rerun.
    answers: WeakKeyDictionary[Estimate, np.ndarray] = field(default_factory=WeakKeyDictionary)

    def log_odds(self, flair: Picture, t1: Picture, prior: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Of a lesion in each voxel, without `odds_of_place`. `prior` and `places` are given in cells of 2 voxels.

        It is the mean for the head and for its mirror image, so that both sides are treated alike and chance finds are fewer.
        """
        wanted, odds = may_hold_lesions(prior), np.full(flair.values.shape, NO_LESION, np.float32)
        cells = tuple(map(_of_even_length, bounding_box(wanted), wanted.shape))
        image, hints = inputs(flair.cropped(cells), t1.cropped(cells), prior[cells], places[cells])
        mirrored = self._one_look(image[::-1], hints[::-1], wanted[cells][::-1])[::-1]
        odds[_voxels_of(cells)] = (self._one_look(image, hints, wanted[cells]) + mirrored) / 2
        return odds

    def _one_look(self, image: np.ndarray, hints: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        u_net, cells, padded = UNet(self.arrays), np.flatnonzero(wanted), bordered(image)
        features = u_net.features(image, hints)
        odds = np.full([n for side in wanted.shape for n in (side, 2)], NO_LESION, np.float32)

        def piece(p: slice) -> None:
            by_voxel, by_cell = u_net.scores(padded, features, cells[p])
            x, y, z = np.unravel_index(cells[p], wanted.shape)
            odds[x, :, y, :, z] = (by_voxel[..., 0] + by_cell[:, :1]).reshape(-1, 2, 2, 2)

        in_pieces(piece, len(cells))
        return odds.clip(NO_LESION, -NO_LESION).reshape(image.shape[:3])


def _of_even_length(side: slice, count: int) -> slice:
    """The network needs whole cells of 4 mm. The side gains a cell where there is room, and otherwise loses one."""
    if (side.stop - side.start) % 2 == 0:
        return side
    if side.stop < count:
        return slice(side.start, side.stop + 1)
    return slice(side.start, side.stop - 1)
