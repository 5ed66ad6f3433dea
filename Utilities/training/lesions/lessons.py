"""One step's examples, and the loss on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor
from torch.nn import functional

from hierseg.methods.lesions.network import NO_LESION, Picture, inputs, may_hold_lesions
from training.learning import Crop, by_cell, stacked
from training.lesions.crops import CELLS
from training.scanning import smooth_noise
from training.u_net import Trainee

_CROPS, _SCORED = 2, 9000  # in a step, and cells of each
_RIM = 2  # cells on each side of a crop, which are seen and not scored
_WITHOUT_T1, _WITH_SHORT_T1 = 0.28, 0.12  # shares of the examples
_BLOCK = 4  # A false find is counted once in each cube of this many cells along a side.
_HALVED = bool(torch.cpu.get_capabilities().get("avx512_bf16"))  # Such a processor is twice as fast with 16 bits.


@dataclass(frozen=True, eq=False)
class Lessons:
    crops: Sequence[Path]
    false_find_voxels: float = 0  # what a find far from every lesion costs beyond its own voxels

    def __call__(self, trainee: Trainee, random: np.random.Generator) -> Tensor:
        crops, places, blocks = zip(*(self._crop(random) for _ in range(_CROPS)), strict=True)
        *given, shares = stacked(crops)
        with torch.autocast("cpu", enabled=_HALVED):
            scores = trainee(*given)
        odds = scores[..., 0].float() + torch.from_numpy(np.stack(places))[..., None]
        losses = functional.binary_cross_entropy_with_logits(odds, shares[..., 1], shares.sum(3), reduction="sum")
        if self.false_find_voxels:
            losses = losses + self.false_find_voxels * _false_finds(odds, torch.from_numpy(np.stack(blocks)))
        return 5 * losses / shares.sum().clamp(min=1)

    def _crop(self, random: np.random.Generator) -> tuple[Crop, np.ndarray, np.ndarray]:
        """With what the place adds to the log odds of each scored cell, and with its number in `_healthy_blocks`."""
        with np.load(self.crops[int(random.integers(len(self.crops)))]) as stored:
            kept = {name: values.astype(np.float32) for name, values in stored.items()}
        if random.random() < 0.5:
            kept |= {name: values[::-1] for name, values in kept.items() if values.ndim > 1}
        flair, t1 = (Picture(kept[name], kept[f"{name}_hints"]) for name in ("flair", "t1"))
        t1 = t1.only_in(_shown_by_t1(random))
        prior = kept["prior"] / 255
        image, hints = inputs(flair, t1, prior, kept["places"] + random.normal(0, 0.05, 3))

        wanted = (may_hold_lesions(prior) & np.pad(np.ones((CELLS - 2 * _RIM,) * 3, bool), _RIM)).ravel()
        scored = np.sort(np.argpartition(random.random(CELLS**3) - wanted, _SCORED)[:_SCORED])
        share = by_cell(kept["share"])[scored]
        shares = np.concatenate([1 - share, share], axis=2) * wanted[scored, None, None]
        blocks = _healthy_blocks(kept["share"]) * wanted
        return Crop(image, hints, scored, shares), kept["place"].ravel()[scored], blocks[scored]


def _healthy_blocks(share: np.ndarray) -> np.ndarray:
    """The number of each cell's block, counted from 1. A cell within 4 mm of a lesion gets 0."""
    near = ndimage.maximum_filter(by_cell(share).max(axis=1).reshape((CELLS,) * 3) > 0.1, 5)
    blocks = 1 + np.ravel_multi_index(tuple(np.indices(near.shape) // _BLOCK), (CELLS // _BLOCK,) * 3)
    return np.where(near, 0, blocks).ravel()


def _false_finds(odds: Tensor, blocks: Tensor) -> Tensor:
    """The cross-entropy of each healthy block's most suspect voxel, summed. Voxel by voxel, a small false find costs little."""
    peaks = torch.full((len(odds), 1 + (CELLS // _BLOCK) ** 3), float(NO_LESION))
    return functional.softplus(peaks.scatter_reduce(1, blocks, odds.amax(2), "amax")[:, 1:]).sum()


def _shown_by_t1(random: np.random.Generator) -> np.ndarray:
    """A mask of cells. A T1 scan may be missing, or end at a plane or at a mask's edge."""
    kind, shape = random.random(), (CELLS,) * 3
    if kind < _WITHOUT_T1:
        return np.zeros(shape, bool)
    if kind > _WITHOUT_T1 + _WITH_SHORT_T1:
        return np.ones(shape, bool)
    beyond = np.tensordot(random.normal(0, 1, 3), np.indices(shape) - CELLS / 2, 1)
    return np.asarray(beyond + random.uniform(0, 6) * smooth_noise(shape, 10, random)[0] < random.uniform(-5, 15))
