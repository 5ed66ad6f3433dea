"""The network of hierseg/fit/learnt/cell_network.py in PyTorch."""

import torch
from torch import Tensor
from torch.nn import functional

from hierseg.fit.learnt.tissue_box import PARTS, TISSUES
from training.layers import Layers, cubes_of_cells

CELL, VOXEL = 24, 8  # channels
RIM = 2  # cells on each side of a crop, which are seen and not scored


class Trainee(Layers):
    def __init__(self) -> None:
        sizes = {
            "image": (1, CELL, 4, 2),
            "hints": (len(PARTS) + 2, CELL, 1, 1),  # the priors, and how bright CSF and grey matter are
            "first": (CELL, CELL, 3, 1),
            "second": (CELL, CELL, 3, 1),
            "split": (CELL, 8 * VOXEL, 1, 1),
            "near": (1, VOXEL, 3, 1),
            "last": (VOXEL, len(TISSUES), 1, 1),
        }
        super().__init__(sizes, padded=False)

    def forward(self, image: Tensor, hints: Tensor, cells: Tensor) -> Tensor:
        """The scores (crops, cells, 8, classes) of the voxels of some cells, given by their flat indices within the rim.

        The image has a border of one voxel around the cells of `hints`. A cell with no prior of brain stays empty.
        """
        relu, cubes, inner = functional.relu, cubes_of_cells(image), (..., *[slice(1, -1)] * 3)
        kept = (hints[..., : len(PARTS)].sum(4) > 0)[:, None]
        found = relu(self._linear("hints", hints) + self._linear("image", cubes)).permute(0, 4, 1, 2, 3) * kept
        found = relu(found[inner] + self.layers["first"](found)) * kept[inner]
        found = relu(found[inner] + self.layers["second"](found))

        crop = torch.arange(len(image))[:, None]
        chosen = found.permute(0, 2, 3, 4, 1).flatten(1, 3)[crop, cells]
        near = self._of_voxels("near", cubes[:, RIM:-RIM, RIM:-RIM, RIM:-RIM].flatten(1, 3)[crop, cells])
        voxels = relu(self._linear("split", chosen).reshape(*cells.shape, 8, VOXEL) + near)
        return self._linear("last", voxels)
