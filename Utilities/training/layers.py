"""What the networks share in PyTorch."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional


class Layers(nn.Module):
    def __init__(self, sizes: Mapping[str, tuple[int, int, int, int]], padded: bool) -> None:
        """`sizes` gives each convolution's inputs, outputs, width and stride."""
        super().__init__()
        self.layers = nn.ModuleDict(
            {
                name: nn.Conv3d(inputs, outputs, width, stride, padded * (width - stride) // 2)
                for name, (inputs, outputs, width, stride) in sizes.items()
            }
        )

    def _linear(self, name: str, inputs: Tensor) -> Tensor:
        """A layer as a product of matrices, for inputs whose last axis holds all that one output depends on."""
        layer = self.layers[name]
        return functional.linear(inputs, layer.weight.flatten(1), layer.bias)

    def _of_voxels(self, name: str, cubes: Tensor) -> Tensor:
        """A layer 3 voxels wide at the 8 voxels of each cell, as (..., 8, channels). `cubes` is (..., 64 * scans)."""
        layer = self.layers[name]
        shifted = [functional.pad(layer.weight, (z, 1 - z, y, 1 - y, x, 1 - x)) for x, y, z in np.ndindex(2, 2, 2)]
        return functional.linear(cubes, torch.cat(shifted).flatten(1), layer.bias.repeat(8)).unflatten(-1, (8, -1))

    def arrays(self) -> dict[str, np.ndarray]:
        """The weights as the library reads them."""
        found = {}
        for name, layer in self.layers.items():
            found[f"{name}.weights"] = layer.weight.detach().permute(2, 3, 4, 1, 0).numpy().copy()
            found[f"{name}.bias"] = layer.bias.detach().numpy().copy()
        return found


def cubes_of_cells(image: Tensor) -> Tensor:
    """The 4 by 4 by 4 voxels around each cell of images (crops, X, Y, Z) that have a border of one voxel, in a last axis.

    If the images have a further axis of scans, their cubes follow one another.
    """
    return image.unfold(1, 4, 2).unfold(2, 4, 2).unfold(3, 4, 2).flatten(4)
