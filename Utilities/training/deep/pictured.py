"""Real hemispheres in several pictures (training/pictures.py), and pairs of crops from them."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hierseg.core.sparse import Candidates, SparseMaps
from hierseg.fit.learnt.deep_box import CLASSES, box_prior, box_values, from_atlas
from hierseg.fit.learnt.deep_network import DeepNetwork, hints
from hierseg.fit.learnt.picture import evened, tissue_levels
from training.deep.boxes import WIDE
from training.deep.crops import random_centre, scored_cells
from training.deep.hemispheres import WIDTH
from training.fitting import save_arrays
from training.learning import Crop, by_cell
from training.pictures import carried, fitted_pictures, random_pair
from training.scanning import Masking


def save_pictures(path: Path, target: Path) -> None:
    """All in the first picture's box, each with its own prior and levels."""
    fits = fitted_pictures(path)
    maps = [(fit, carried(from_atlas(fits[0]) @ WIDE.to_atlas, fits[0], fit)) for fit in fits]
    arrays: dict[str, np.ndarray] = {
        "values": np.array([box_values(fit, 0, to_scan, WIDE.shape) for fit, to_scan in maps], np.float16),
        "priors": np.round([255 * box_prior(fit, to_scan, WIDE.shape) for fit, to_scan in maps]).astype(np.uint8),
        "levels": np.array([tissue_levels(fit, 0) for fit in fits]),
    }
    save_arrays(target, arrays)


@dataclass(frozen=True, eq=False)
class Pictured:
    values: np.ndarray  # (pictures, X, Y, Z)
    priors: np.ndarray  # (pictures, cells along X, Y and Z, classes) in 255ths
    levels: np.ndarray  # (pictures, 3)
    taught: SparseMaps  # the classes that the network computed for the sharp picture

    def random_crops(
        self, shape: tuple[int, ...], random: np.random.Generator, masking: Masking | None
    ) -> Iterator[Crop]:
        """The same piece in two of the pictures. Each gets the prior of any picture, which makes more pairs of them.

        `masking` changes the second.
        """
        cells = tuple(n // 2 for n in shape)
        first = ((random_centre(cells, np.array(self.values.shape[1:]), random) - cells) // 2).astype(int)
        own, part = (tuple(slice(k * a, k * (a + n)) for a, n in zip(first, cells, strict=True)) for k in (1, 2))
        labels, priors = self.taught.labels[part], self.priors[(slice(None), *own)]
        scored = scored_cells(labels[::2, ::2, ::2, 0], priors[0] / np.float32(255), random)
        listed = (by_cell(x)[scored].reshape(8 * len(scored), -1) for x in (labels, self.taught.shares[part]))
        taught = Candidates(next(listed), next(listed) / np.float32(255))
        shares = taught.summed(np.arange(len(CLASSES)), len(CLASSES)).reshape(len(scored), 8, -1)
        corner_mm = WIDE.corner_mm + 2 * first + random.normal(0, 0.7, 3)
        pair = random_pair(len(priors), random)
        for number, prior in zip(pair, random.permutation(priors), strict=False):
            values, levels = self.values[number][part].astype(np.float32), self.levels[number]
            if masking and number == pair[1]:
                values = masking(values, labels[..., 0] > 0, levels, random)
            told = hints(prior / np.float32(255), levels, corner_mm)
            yield Crop(evened(values, levels), told, scored, shares)


def pictured_hemispheres(path: Path, teacher: DeepNetwork) -> Iterator[Pictured]:
    """The left hemisphere, and the mirror image of the right."""
    with np.load(path) as stored:
        both_values, both_priors, levels = stored["values"], stored["priors"], stored["levels"]
    for step in (1, -1):
        values, priors = both_values[:, ::step][:, :WIDTH], both_priors[:, ::step][:, : WIDTH // 2]
        sharp = np.ascontiguousarray(values[0], np.float32), levels[0], priors[0] / np.float32(255)
        yield Pictured(values, priors, levels, teacher.shares(*sharp, WIDE.corner_mm))
