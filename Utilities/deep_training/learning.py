"""The loss, the optimiser and the loop of training. Every step has its own seed, so a resumed run goes on as it would have."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from deep_training.crops import random_crop
from deep_training.hemispheres import Real, Rendered
from deep_training.network import Trainee
from hierseg.fit.deep.box import SURROUNDINGS
from hierseg.io.output import replacing

_WHOLE_MAP_SHARE = (
    0.2  # of the rendered crops. Those maps show old age, and the Harvard-Oxford maps the tracers' borders.
)
_MOMENTUM, _DECAY = 0.9, 0.02
_SAVED_EVERY = 100


@dataclass(frozen=True)
class Stage:
    steps: int
    rate: float  # It rises at first, stays for half of the steps, and then falls to nothing.
    shape: tuple[int, int, int]  # of a crop. A step has two.
    with_real: bool  # whether one of the two comes from a real head, as the network labelled it after the first stage
    tighter: Mapping[str, float] = field(default_factory=dict)  # see `random_crop`


@dataclass(frozen=True, eq=False)
class Heads:
    deep: Sequence[Rendered]
    whole: Sequence[Rendered]
    real: Sequence[Real]

    def pair(self, stage: Stage, random: np.random.Generator) -> list[Rendered | Real]:
        sources: list[Sequence[Rendered | Real]] = [
            self.whole if random.random() < _WHOLE_MAP_SHARE else self.deep for _ in range(2)
        ]
        if stage.with_real:
            sources[1] = self.real
        return [source[int(random.integers(len(source)))] for source in sources]


def loss_of(scores: Tensor, shares: Tensor) -> Tensor:
    """Cross-entropy, in which the surrounding classes count little among themselves, plus 1 - Dice of the deep classes."""
    logs, shares = scores.flatten(0, 2).log_softmax(1), shares.flatten(0, 2)
    found, wanted = logs[:, SURROUNDINGS:].exp(), shares[:, SURROUNDINGS:]
    around = (1 - found.sum(1)).clamp_min(1e-6).log() * shares[:, :SURROUNDINGS].sum(1)
    by_class = (logs * shares).sum(0)
    entropy = by_class[SURROUNDINGS:].sum() + 0.3 * by_class[:SURROUNDINGS].sum() + 0.7 * around.sum()
    missed = ((found - wanted) ** 2).sum(0) / ((found**2 + wanted**2).sum(0) + 100)
    return -entropy / len(logs) + missed.mean()


def orthogonalised(update: Tensor) -> Tensor:
    """The matrix with all its singular values near 1, by the Newton-Schulz steps of the Muon optimiser (Jordan et al. 2024).

    PyTorch's own Muon takes no convolutions, and computes in a precision that is very slow on most processors.
    """
    matrix = update.flatten(1) / (update.norm() + 1e-9)
    tall = matrix.shape[0] > matrix.shape[1]
    matrix = matrix.T if tall else matrix
    for _ in range(5):
        square = matrix @ matrix.T
        matrix = 3.4445 * matrix + (-4.775 * square + 2.0315 * square @ square) @ matrix
    return (matrix.T if tall else matrix).reshape(update.shape) * 0.2 * max(matrix.shape) ** 0.5


def train(trainee: Trainee, heads: Heads, stage: Stage, seed: int, kept: Path) -> None:
    """Go on from the state in `kept`, if there is one. Muon moves the inner layers' weights, and Adam the rest."""
    inner = [x.weight for name, x in trainee.layers.items() if name not in ("last", "direct", "hints")]
    adam = torch.optim.Adam([x for x in trainee.parameters() if all(x is not own for own in inner)], betas=(0.9, 0.98))
    done, momenta = 0, [torch.zeros_like(x) for x in inner]
    if kept.exists():
        state = torch.load(kept)
        trainee.load_state_dict(state["weights"])
        adam.load_state_dict(state["adam"])
        done, momenta = state["done"], state["momenta"]
    losses, start = [], time.perf_counter()
    for step in range(done, stage.steps):
        random = np.random.default_rng([seed, step])
        crops = [random_crop(half, stage.shape, stage.tighter, random) for half in heads.pair(stage, random)]
        image, hints, cells, shares = (
            torch.from_numpy(np.stack([getattr(crop, name) for crop in crops]))
            for name in ("image", "hints", "cells", "shares")
        )
        loss = loss_of(trainee(image, hints, cells), shares)
        trainee.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(trainee.parameters(), 2)

        rate = stage.rate * min(1, (step + 1) / 30, 2 * (1 - step / stage.steps))
        adam.param_groups[0]["lr"] = 2 * rate
        adam.step()
        with torch.no_grad():
            for weights, momentum in zip(inner, momenta, strict=True):
                momentum.mul_(_MOMENTUM).add_(weights.grad)
                weights.mul_(1 - rate * _DECAY).sub_(rate * orthogonalised(weights.grad + _MOMENTUM * momentum))
        losses.append(loss.item())
        if (step + 1) % _SAVED_EVERY == 0 or step + 1 == stage.steps:
            state = {"weights": trainee.state_dict(), "adam": adam.state_dict(), "momenta": momenta, "done": step + 1}
            with replacing(kept) as staging:
                torch.save(state, staging)
            print(
                f"{kept.stem}: step {step + 1}, loss {np.mean(losses):.4f}, {time.perf_counter() - start:.0f} s",
                flush=True,
            )
            losses.clear()
