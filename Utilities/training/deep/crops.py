"""Training examples: a crop of a hemisphere whose structures have grown or shrunk, with a prior that has not quite followed."""

from collections.abc import Iterator, Mapping
from itertools import count

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from hierseg.core.sparse import SparseMaps, grid_points
from hierseg.fit.learnt.deep_box import CLASSES, SURROUNDINGS
from hierseg.fit.learnt.deep_network import hints
from hierseg.fit.learnt.picture import evened
from training.deep.boxes import WIDE
from training.deep.hemispheres import CLASS_OF_KIND, Real, Rendered
from training.deep.painting import painted, with_wider_horn
from training.deforming import finer, read_at, upstream, wobble
from training.learning import Crop, by_cell
from training.scanning import Masking, recurved, scanned, scanned_again

_SCORED_SHARE = 0.2  # of a crop's cells, mostly at the borders of the deep structures
_CENTRES = ((34, 52, 32), (38, 68, 48), (38, 44, 50))  # the medial temporal lobe, the striatum and the thalamus
_CENTRE_SHARES = (0.45, 0.37, 0.18)
_REFIT_MM = 0.5  # The priors of one head's scans lie up to about this far from their mean.
_FLUID = ("ventricle", "temporal horn", "third ventricle")
# Real tissue draws these structures' priors outwards, by about this share more than rendered tissue does.
_SWOLLEN_IN_REAL_FITS = {"putamen": 0.2, "caudate": 0.15, "amygdala": 0.2, "hippocampus": 0.1}


def random_centre(cells: tuple[int, ...], voxels: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """For a crop of these cells, in a hemisphere of so many voxels."""
    centre = np.array(_CENTRES[random.choice(len(_CENTRES), p=_CENTRE_SHARES)]) + random.normal(0, (4, 8, 5))
    return np.clip(centre, np.array(cells) + 2, voxels - cells - 2)


def random_crops(
    half: Rendered | Real,
    shape: tuple[int, ...],
    tighter: Mapping[str, float],
    random: np.random.Generator,
    masking: Masking | None = None,
) -> Iterator[Crop]:
    """Endless scans of one piece of anatomy. Each gets its own errors in the prior, as it would from a fit.

    `tighter` gives classes whose right answer is smaller than their label, by this share of its volume. `masking`
    changes all but the first scan.
    """
    cells = tuple(n // 2 for n in shape)
    centre = random_centre(cells, 2 * np.array(half.prior.shape), random)
    for_image, for_priors = _sources(half, centre, cells, random)
    if tighter:
        for_truth = upstream(for_image, -_by_class(tighter)[_classes_of_cells(half)])
    else:
        for_truth = for_image
    low = np.clip(for_image.min(axis=0) - 2, 0, 2 * np.array(half.prior.shape) - 2).astype(int)
    part = tuple(slice(a, max(a + 2, int(b) + 3)) for a, b in zip(low, for_image.max(axis=0), strict=True))
    for_image, for_truth = ((points - low.astype(np.float32)).reshape(*cells, 3) for points in (for_image, for_truth))
    if isinstance(half, Rendered):
        kinds = with_wider_horn(half, part, random)
        values, levels = painted(half, part, kinds, random)
        truth = SparseMaps(CLASS_OF_KIND[kinds][..., None], np.full((*kinds.shape, 1), 255, np.uint8), 1)
    else:
        assert half.taught
        values, levels = recurved(half.values[part], half.levels, 0.15, random)
        truth = SparseMaps(half.taught.labels[part].copy(), half.taught.shares[part].copy(), 1)
    perfect = read_at(values[None], finer(for_image))[..., 0]
    picture = scanned(perfect, levels, random)

    priors = (_dense(half.prior, (points - 0.5) / 2).reshape(*cells, -1) for points in for_priors)
    prior = next(priors)
    scored = scored_cells(truth.sample(for_truth.reshape(-1, 3), 1).labels.reshape(cells), prior, random)
    shares = _dense(truth, by_cell(finer(for_truth))[scored].reshape(-1, 3)).reshape(len(scored), 8, -1)
    corner_mm = WIDE.corner_mm + centre + 0.5 - cells + random.normal(0, 0.7, 3)
    while True:
        yield Crop(evened(*picture), hints(prior, picture[1], corner_mm), scored, shares)
        picture, prior = scanned_again(perfect, levels, random), next(priors)
        if masking:
            brain = read_at((truth.labels[None, ..., 0] > 0).astype(np.float32), finer(for_image))[..., 0]
            picture = masking(picture[0], brain, picture[1], random), picture[1]


def _by_class(values: Mapping[str, float]) -> np.ndarray:
    return np.array([values.get(name, 0) for name in CLASSES], np.float32)


def _classes_of_cells(half: Rendered | Real) -> np.ndarray:
    if isinstance(half, Rendered):
        return CLASS_OF_KIND[half.kinds[::2, ::2, ::2]]
    assert half.taught
    return half.taught.labels[::2, ::2, ::2, 0]


def _sources(
    half: Rendered | Real, centre: np.ndarray, cells: tuple[int, ...], random: np.random.Generator
) -> tuple[np.ndarray, Iterator[np.ndarray]]:
    """Where in the hemisphere each cell of the crop takes its anatomy from, and where each scan's prior."""
    linear = Rotation.from_rotvec(random.normal(0, 0.04, 3)).as_matrix() * np.exp(random.normal(0, 0.04, 3))
    points = ((grid_points(cells, 2) + 1 - cells) @ linear.T + centre).astype(np.float32)
    points += wobble(cells, random, random.uniform(0, 1.2), 16)
    classes, (growth, followed) = _classes_of_cells(half), _growth(random)
    if isinstance(half, Rendered):
        followed += _by_class(_SWOLLEN_IN_REAL_FITS)
    if random.random() < 0.85:
        error_mm = random.uniform(0.2, 1)
    else:
        error_mm = random.uniform(1, 2.2)
    fitted = upstream(points, followed[classes]) + wobble(cells, random, error_mm, random.uniform(8, 24))
    for_priors = (fitted + wobble(cells, random, random.uniform(0, _REFIT_MM), random.uniform(6, 16)) for _ in count())
    return upstream(points, growth[classes]), for_priors


def _growth(random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """By what share of its volume each class grows in the anatomy, and in the prior."""
    names, aged = np.array(list(CLASSES)), random.uniform(0, 1) * (random.random() < 0.35)
    fluid, deep = np.isin(names, _FLUID), np.arange(len(names)) >= SURROUNDINGS
    growth = deep * random.normal(0, 0.08, len(names)) + fluid * aged * random.uniform(0.5, 2.5, len(names))
    growth -= np.isin(names, ("hippocampus", "amygdala")) * random.uniform(0, 0.35) * (random.random() < 0.4)
    following = np.where(fluid, random.uniform(0.6, 1.05, len(names)), random.uniform(0, 0.7, len(names)))
    return growth.astype(np.float32), (growth * following + deep * random.normal(0, 0.2, len(names))).astype(np.float32)


def _dense(maps: SparseMaps, points: np.ndarray) -> np.ndarray:
    return maps.sample(points.astype(np.float32), 4).summed(np.arange(len(CLASSES)), len(CLASSES))


def scored_cells(classes: np.ndarray, prior: np.ndarray, random: np.random.Generator) -> np.ndarray:
    deep = np.maximum(classes, SURROUNDINGS - 1)
    border = ndimage.maximum_filter(deep, 3) != ndimage.minimum_filter(deep, 3)
    draw_weight = np.select([border, prior[..., SURROUNDINGS:].sum(axis=3) > 0.03], [1, 0.4], 0.04).ravel()
    drawn = int(_SCORED_SHARE * len(draw_weight))
    return np.sort(np.argpartition(random.exponential(size=len(draw_weight)) / draw_weight, drawn)[:drawn])
