"""The training heads as left hemispheres, with what is needed to render or to deform each."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import ndimage

from hierseg.core.sparse import Candidates, SparseMaps
from hierseg.fit.learnt.deep_box import CLASSES
from hierseg.fit.learnt.deep_network import DeepNetwork
from training.deep.boxes import WIDE

WIDTH = 72  # voxels of the wide box, which reach 16 mm beyond the midline
KINDS = {
    "dark": ((0, 515), "outside"),
    "flesh": ((506, 507, 508, 509, 511, 516, 530), "outside"),
    "vessel": ((502, 514, 30, 62), "outside"),
    "csf": ((24, 15, 72), "outside"),
    "plexus": ((31, 63, 136, 163), "ventricle"),
    "horn's plexus": ((137, 164), "temporal horn"),
    "white": ((2, 41, 7, 46, 85, 512), "white"),
    "lesion": ((25, 57), "white"),
    "cortex": ((3, 42, 8, 47), "cortex"),
} | {name: (numbers, name) for name, numbers in list(CLASSES.items())[3:]}
"""The kinds of tissue that are rendered differently, each with its labels' numbers and its class."""
CLASS_OF_KIND = np.array([list(CLASSES).index(name) for _, name in KINDS.values()], np.uint16)
FLUID = ("csf", "ventricle", "temporal horn", "third ventricle")
PALE = ("white", "pallidum", "ventral diencephalon", "brain stem")
GREY = ("cortex", "thalamus", "caudate", "putamen", "hippocampus", "amygdala", "accumbens")
_OTHER_TISSUES = (
    0.25  # how much a voxel that was labelled as another grey or white tissue counts for a kind's mean picture
)


def by_kind(values: Mapping[str, float], otherwise: float = 0) -> np.ndarray:
    return np.array([values.get(kind, otherwise) for kind in KINDS], np.float32)


def among(kinds: np.ndarray, *names: str) -> np.ndarray:
    return np.isin(list(KINDS), names)[kinds]


@dataclass(frozen=True, eq=False)
class Rendered:
    """A label map. Its further maps are bytes from 0 to 255, except `whiteness`."""

    prior: SparseMaps
    kinds: np.ndarray
    whiteness: np.ndarray  # of real tissue of this kind at this place, where cortex is 0 and white matter is 1
    edge: np.ndarray  # how close a grey voxel is to pale tissue, a pale one to grey, or fluid to either
    sheets: np.ndarray  # the claustrum in the white matter, and the alveus on the hippocampus
    horn: np.ndarray  # the temporal horn, blurred


@dataclass(frozen=True, eq=False)
class Real:
    prior: SparseMaps
    values: np.ndarray
    levels: np.ndarray
    taught: SparseMaps | None = None  # the classes that the network computed for the scan as it is

    def labelled_by(self, network: DeepNetwork) -> "Real":
        prior = self.prior.rows.summed(np.arange(len(CLASSES)), len(CLASSES)).reshape(*self.prior.shape, -1) / 255
        return replace(self, taught=network.shares(self.values.astype(np.float32), self.levels, prior, WIDE.corner_mm))


def _sparse(shares: np.ndarray) -> SparseMaps:
    """From (X, Y, Z, classes), to be read at voxel indices."""
    every = Candidates.of_all(np.ascontiguousarray(shares, np.float32).reshape(-1, shares.shape[3]))
    return SparseMaps.of(every.regrouped(np.arange(shares.shape[3]), 4), shares.shape[:3], 1)


def _halves(path: Path) -> Iterator[dict[str, np.ndarray]]:
    """The left hemisphere, and the mirror image of the right."""
    kind_of = np.zeros(600, np.uint8)
    for kind, (numbers, _) in enumerate(KINDS.values()):
        kind_of[list(numbers)] = kind
    with np.load(path) as stored:
        whole = dict(stored)
    for step in (1, -1):
        half = {name: np.ascontiguousarray(data[::step][:WIDTH]) for name, data in whole.items() if data.ndim > 2}
        half["prior"], half["kinds"] = half["prior"][: WIDTH // 2], kind_of[half["labels"]]
        if step < 0:
            half["places"][..., 0] = len(whole["labels"]) - 1 - half["places"][..., 0]
        yield whole | half


def _flat_places(half: Mapping[str, np.ndarray]) -> np.ndarray:
    nearest = np.moveaxis(half["places"].astype(np.float32).round().astype(int), 3, 0)
    return np.ravel_multi_index(tuple(nearest), half["kinds"].shape, mode="clip")


def real_hemispheres(paths: Sequence[Path]) -> list[Real]:
    return [Real(_sparse(x["prior"]), x["values"], x["levels"]) for path in paths for x in _halves(path)]


def mean_pictures(paths: Sequence[Path]) -> np.ndarray:
    """(kinds, X, Y, Z) How white each kind of tissue is at each place of the atlas, on average over the real heads."""
    sums, counts = np.zeros((2, len(KINDS), WIDTH * WIDE.shape[1] * WIDE.shape[2]), np.float32)
    for half in (half for path in paths for half in _halves(path)):
        (_, grey, white), at = half["levels"], (half["kinds"].astype(int) * sums.shape[1] + _flat_places(half)).ravel()
        np.add.at(
            sums.ravel(), at, ((half["values"].astype(np.float32) - grey) / (white - grey)).astype(np.float32).ravel()
        )
        np.add.at(counts.ravel(), at, np.float32(1))
    solid, pictures = (
        among(np.arange(len(KINDS)), *PALE, *GREY),
        np.zeros((len(KINDS), *half["kinds"].shape), np.float32),
    )
    for kind in np.flatnonzero(solid):
        usual = sums[kind].sum() / counts[kind].sum()
        lent: float = _OTHER_TISSUES
        if list(KINDS)[kind] in ("white", "cortex", "hippocampus", "amygdala"):
            lent = 0
        total, count = (
            ndimage.gaussian_filter((x[kind] + lent * x[solid].sum(axis=0)).reshape(pictures.shape[1:]), 0.6)
            for x in (sums, counts)
        )
        pictures[kind] = (total + usual) / (count + 1)
    return pictures


def rendered_hemispheres(path: Path, pictures: np.ndarray) -> list[Rendered]:
    return [_rendered(half, pictures) for half in _halves(path)]


def _rendered(half: Mapping[str, np.ndarray], pictures: np.ndarray) -> Rendered:
    kinds = half["kinds"]
    pale, grey, fluid = (among(kinds, *names) for names in (PALE, GREY, FLUID))

    def blurred(mask: np.ndarray, mm: float) -> np.ndarray:
        return ndimage.gaussian_filter(mask.astype(np.float32), mm, truncate=2.5)

    edge = np.select(
        [among(kinds, "thalamus"), grey, pale, fluid],
        [blurred(pale, 3), blurred(pale, 1.2), blurred(grey, 1.2), blurred(~fluid, 1)],
    )
    putamen, beside_putamen = among(kinds, "putamen"), np.zeros(kinds.shape, np.float32)
    beside_putamen[:-3] = putamen[3:] & ~putamen[2:-1]
    claustrum = 2.5 * ndimage.gaussian_filter(beside_putamen, (0.8, 1.5, 1.5), truncate=2.5) * among(kinds, "white")
    cover = among(kinds, "amygdala", "horn's plexus", "plexus", *FLUID)
    alveus = among(kinds, "hippocampus") & (np.roll(cover, -1, 2) | np.roll(cover, 1, 0))
    maps = (2 * edge, claustrum + alveus, blurred(among(kinds, "temporal horn", "horn's plexus"), 1.2))
    whiteness = pictures.reshape(len(KINDS), -1)[kinds, _flat_places(half)].astype(np.float16)
    return Rendered(
        _sparse(half["prior"]), kinds, whiteness, *((255 * np.clip(x, 0, 1)).astype(np.uint8) for x in maps)
    )
