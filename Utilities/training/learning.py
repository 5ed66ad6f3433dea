"""The optimiser and the loop of training. Every step has its own seed, so a resumed run goes on as it would have."""

import time
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from hierseg.io.files.output import replacing
from training.layers import Layers

_MOMENTUM, _DECAY = 0.9, 0.02
_SAVED_EVERY = 100
_SMALL_ERROR = 0.03  # A volume's relative error counts by its square up to here, and then by its size.
_TRUTH_WEIGHT = 0.8  # Without it, two pictures would agree best if the classifier looked at neither.


@dataclass(frozen=True)
class Stage:
    steps: int
    rate: float  # It rises at first, stays for half of the steps, and then falls to nothing.


@dataclass(frozen=True, eq=False)
class Crop:
    image: np.ndarray  # (X, Y, Z)
    hints: np.ndarray  # (cells along X, Y and Z, channels)
    cells: np.ndarray  # flat indices of those that are scored
    shares: np.ndarray  # (cells, 8, classes) the right answer for each of their voxels


def by_cell(voxels: np.ndarray) -> np.ndarray:
    """From (X, Y, Z, channels) to (cells, 8, channels)."""
    x, y, z = (n // 2 for n in voxels.shape[:3])
    return voxels.reshape(x, 2, y, 2, z, 2, -1).transpose(0, 2, 4, 1, 3, 5, 6).reshape(x * y * z, 8, -1)


def stacked(crops: Sequence[Crop]) -> list[Tensor]:
    return [torch.from_numpy(np.stack([vars(crop)[name] for crop in crops])) for name in vars(crops[0])]


def volume_loss(found: Tensor, wanted: Tensor, least: float) -> Tensor:
    """How far the volumes (crops, classes) of each two crops in a row lie from each other, and from the `wanted` ones.

    Cross-entropy hardly notices a border that is a thirtieth of a voxel off, yet that is 3% of the cortex. A class
    counts as `least` voxels larger than it is, so that a crop's corner of it has little say.
    """
    size = wanted + least
    apart, off = (found[::2] - found[1::2]) / size[::2], (found - wanted) / size
    return _softly_absolute(apart) + _TRUTH_WEIGHT * _softly_absolute(off)


def _softly_absolute(errors: Tensor) -> Tensor:
    return functional.smooth_l1_loss(errors, torch.zeros_like(errors), beta=_SMALL_ERROR)


def orthogonalised(update: Tensor) -> Tensor:
    """The matrix with all its singular values near 1, by the Newton-Schulz steps of the Muon optimiser (Jordan et al. 2024).

    PyTorch's own Muon takes no convolutions, and computes in a precision that is very slow on most processors.
    """
    matrix = update.flatten(1) / (update.norm() + 1e-9)
    tall = matrix.shape[0] > matrix.shape[1]
    if tall:
        matrix = matrix.T
    for _ in range(5):
        square = matrix @ matrix.T
        matrix = 3.4445 * matrix + (-4.775 * square + 2.0315 * square @ square) @ matrix
    if tall:
        upright = matrix.T
    else:
        upright = matrix
    return upright.reshape(update.shape) * 0.2 * max(matrix.shape) ** 0.5


def train(
    trainee: Layers, lesson: Callable[[Any, np.random.Generator], Tensor], stage: Stage, seed: int, kept: Path
) -> None:
    """Go on from the state in `kept`, if there is one. `lesson` gives the loss on new examples.

    Muon moves the inner layers' weights, and Adam the rest.
    """
    torch.set_flush_denormal(True)  # Intel's processors are very slow with numbers so close to zero.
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
        loss = lesson(trainee, random)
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


def train_and_average(
    trainee: Layers, lesson: Callable[[Any, np.random.Generator], Tensor], stage: Stage, kept: Mapping[int, Path]
) -> None:
    """`train` a copy with each seed in `kept`, and give the trainee the mean of their weights."""
    states = []
    for seed, path in kept.items():
        copy = deepcopy(trainee)
        train(copy, lesson, stage, seed, path)
        states.append(copy.state_dict())
    trainee.load_state_dict({name: torch.stack([state[name] for state in states]).mean(0) for name in states[0]})
