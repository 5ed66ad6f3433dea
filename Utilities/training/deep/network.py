"""The network of hierseg/fit/learnt/deep_network.py in PyTorch. Its last layers are computed only for chosen cells, to save time."""

import torch
from torch import Tensor
from torch.nn import functional

from hierseg.fit.learnt.deep_box import CLASSES
from training.layers import Layers, cubes_of_cells

FINE, COARSE, VOXEL = 24, 48, 16  # channels in cells of 2 mm, in cells of 4 mm, and in voxels
_LAYERS = {  # inputs, outputs, width and stride
    "image": (1, FINE, 4, 2),
    "hints": (len(CLASSES) + 5, FINE, 1, 1),
    "before": (FINE, FINE, 3, 1),
    "down": (FINE, COARSE, 2, 2),
    **dict.fromkeys(("a1", "a2", "b1", "b2"), (COARSE, COARSE, 3, 1)),
    "up": (COARSE, 8 * FINE, 1, 1),
    "after": (FINE, FINE, 3, 1),
    "split": (FINE, 8 * VOXEL, 1, 1),
    "near": (1, VOXEL, 3, 1),
    "last": (VOXEL, len(CLASSES), 1, 1),
    "direct": (FINE, len(CLASSES), 1, 1),
}


class Trainee(Layers):
    def __init__(self) -> None:
        super().__init__(_LAYERS, padded=True)

    def forward(self, image: Tensor, hints: Tensor, cells: Tensor) -> Tensor:
        """The scores (crops, cells, 8, classes) of the voxels of some cells (crops, cells), given by their flat indices.

        `image` is (crops, X, Y, Z), and `hints` is (crops, X / 2, Y / 2, Z / 2, channels).
        """
        layers, relu, cubes = self.layers, functional.relu, cubes_of_cells(functional.pad(image, [1] * 6))
        fine = relu(self._linear("hints", hints) + self._linear("image", cubes)).permute(0, 4, 1, 2, 3)
        fine = relu(fine + layers["before"](fine))
        coarse = relu(layers["down"](fine))
        for block in "ab":
            coarse = relu(coarse + layers[f"{block}2"](relu(layers[f"{block}1"](coarse))))
        crops, _, x, y, z = coarse.shape
        up = self._linear("up", coarse.permute(0, 2, 3, 4, 1)).reshape(crops, x, y, z, 2, 2, 2, FINE)
        up = up.permute(0, 1, 4, 2, 5, 3, 6, 7).reshape(crops, 2 * x, 2 * y, 2 * z, FINE)
        fine = relu(fine + up.permute(0, 4, 1, 2, 3))
        fine = relu(fine + layers["after"](fine))

        crop = torch.arange(crops)[:, None]
        chosen = fine.permute(0, 2, 3, 4, 1).flatten(1, 3)[crop, cells]
        near = self._of_voxels("near", cubes.flatten(1, 3)[crop, cells])
        voxels = relu(self._linear("split", chosen).reshape(*cells.shape, 8, VOXEL) + near)
        return self._linear("last", voxels) + self._linear("direct", chosen)[:, :, None]
