"""One step's examples, and the loss on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from hierseg.methods.lesions.network import Picture, inputs, may_hold_lesions
from training.learning import Crop, by_cell, stacked
from training.lesions.crops import CELLS
from training.u_net import Trainee

_CROPS, _SCORED = 2, 9000  # in a step, and cells of each
_RIM = 2  # cells on each side of a crop, which are seen and not scored
_WITHOUT_T1 = 0.3  # the share of examples
_HALVED = bool(torch.cpu.get_capabilities().get("avx512_bf16"))  # Such a processor is twice as fast with 16 bits.


@dataclass(frozen=True, eq=False)
class Lessons:
    crops: Sequence[Path]

    def __call__(self, trainee: Trainee, random: np.random.Generator) -> Tensor:
        crops, places = zip(*(self._crop(random) for _ in range(_CROPS)), strict=True)
        *given, shares = stacked(crops)
        with torch.autocast("cpu", enabled=_HALVED):
            scores = trainee(*given)
        odds = scores[..., 0].float() + torch.from_numpy(np.stack(places))[..., None]
        losses = functional.binary_cross_entropy_with_logits(odds, shares[..., 1], shares.sum(3), reduction="sum")
        return 5 * losses / shares.sum().clamp(min=1)

    def _crop(self, random: np.random.Generator) -> tuple[Crop, np.ndarray]:
        """With what the place adds to the log odds of each scored cell."""
        with np.load(self.crops[int(random.integers(len(self.crops)))]) as stored:
            kept = {name: values.astype(np.float32) for name, values in stored.items()}
        if random.random() < 0.5:
            kept |= {name: values[::-1] for name, values in kept.items() if values.ndim > 1}
        flair, t1 = (Picture(kept[name], kept[f"{name}_hints"]) for name in ("flair", "t1"))
        if random.random() < _WITHOUT_T1:
            t1 = Picture.without_t1(t1.values.shape)
        prior = kept["prior"] / 255
        image, hints = inputs(flair, t1, prior, kept["places"] + random.normal(0, 0.05, 3))

        wanted = (may_hold_lesions(prior) & np.pad(np.ones((CELLS - 2 * _RIM,) * 3, bool), _RIM)).ravel()
        scored = np.sort(np.argpartition(random.random(CELLS**3) - wanted, _SCORED)[:_SCORED])
        share = by_cell(kept["share"])[scored]
        shares = np.concatenate([1 - share, share], axis=2) * wanted[scored, None, None]
        return Crop(image, hints, scored, shares), kept["place"].ravel()[scored]
