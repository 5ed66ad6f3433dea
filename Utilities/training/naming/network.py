"""The weights of the network in hierseg/methods/cortex/along_surface.py, and its sparse products for PyTorch."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from hierseg.core.cortical_regions import REGIONS
from hierseg.methods.cortex.along_surface import BLOCKS, scores
from hierseg.methods.cortex.patches import VIEWS, Level, Patches
from training.layers import Layers

WIDTH = 48
_DROPPED = 0.1  # the share of channels that each layer loses in each lesson


class _Product(torch.autograd.Function):
    """PyTorch's own sparse products are several times slower than SciPy's."""

    @staticmethod
    def forward(context: Any, matrix: Any, values: Tensor) -> Tensor:
        context.matrix = matrix
        return torch.from_numpy(matrix @ values.detach().numpy())

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[None, Tensor]:
        return None, torch.from_numpy(context.matrix.T @ gradients[0].numpy())


@dataclass(frozen=True)
class _Sparse:
    matrix: Any

    def __matmul__(self, values: Tensor) -> Any:
        return _Product.apply(self.matrix, values)


class Trainee(Layers):
    def __init__(self, inputs: int) -> None:
        names = [
            f"{way}-{depth}-{n}" for way in ("down", "up") for depth, count in enumerate(BLOCKS) for n in range(count)
        ]
        inner = dict.fromkeys(names, (VIEWS * WIDTH, WIDTH, 1, 1))
        super().__init__({"hints": (inputs, WIDTH, 1, 1), **inner, "last": (WIDTH, len(REGIONS), 1, 1)}, padded=False)

    def forward(self, patches: Patches, told: Tensor) -> Any:
        levels = [Level(_Sparse(x.mean), _Sparse(x.spread), _Sparse(x.views)) for x in patches.levels]
        return scores(self._layer, levels, told)

    def _layer(self, name: str, rows: Tensor) -> Tensor:
        found = self._linear(name, rows)
        if name == "last":
            return found
        return found * functional.dropout(torch.ones(WIDTH), _DROPPED, self.training)
