"""The network of hierseg/fit/learnt/u_net.py in PyTorch. Its last layers are computed only for chosen cells, to save time."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

from hierseg.fit.learnt import hindbrain_network
from hierseg.fit.learnt.deep_box import CLASSES
from hierseg.methods.lesions.network import PARTS
from training.layers import Layers, cubes_of_cells


@dataclass(frozen=True)
class Channels:
    scans: int
    hints: int
    fine: int  # in cells of 2 mm
    coarse: int  # in cells of 4 mm
    voxel: int
    classes: int


DEEP = Channels(scans=1, hints=len(CLASSES) + 5, fine=24, coarse=48, voxel=16, classes=len(CLASSES))
HINDBRAIN = Channels(
    scans=1, hints=len(hindbrain_network.PARTS), fine=16, coarse=32, voxel=8, classes=hindbrain_network.ELSE + 1
)
LESIONS = Channels(scans=2, hints=len(PARTS) + 8, fine=32, coarse=48, voxel=8, classes=1)


class Trainee(Layers):
    def __init__(self, channels: Channels) -> None:
        fine, coarse, voxel = channels.fine, channels.coarse, channels.voxel
        sizes = {
            "image": (channels.scans, fine, 4, 2),
            "hints": (channels.hints, fine, 1, 1),
            "before": (fine, fine, 3, 1),
            "down": (fine, coarse, 2, 2),
            **dict.fromkeys(("a1", "a2", "b1", "b2"), (coarse, coarse, 3, 1)),
            "up": (coarse, 8 * fine, 1, 1),
            "after": (fine, fine, 3, 1),
            "split": (fine, 8 * voxel, 1, 1),
            "near": (channels.scans, voxel, 3, 1),
            "last": (voxel, channels.classes, 1, 1),
            "direct": (fine, channels.classes, 1, 1),
        }
        super().__init__(sizes, padded=True)

    def forward(self, image: Tensor, hints: Tensor, cells: Tensor) -> Tensor:
        """The scores (crops, cells, 8, classes) of the voxels of some cells (crops, cells), given by their flat indices.

        `image` is (crops, X, Y, Z), with a last axis if there are several scans, and
        `hints` is (crops, X / 2, Y / 2, Z / 2, channels).
        """
        layers, relu, scans = self.layers, functional.relu, image.reshape(*image.shape[:4], -1)
        cubes = cubes_of_cells(functional.pad(scans, [0, 0] + [1] * 6))
        fine = relu(self._linear("hints", hints) + self._linear("image", cubes)).permute(0, 4, 1, 2, 3)
        fine = relu(fine + layers["before"](fine))
        coarse = relu(layers["down"](fine))
        for block in "ab":
            coarse = relu(coarse + layers[f"{block}2"](relu(layers[f"{block}1"](coarse))))
        crops, _, x, y, z = coarse.shape
        up = self._linear("up", coarse.permute(0, 2, 3, 4, 1)).reshape(crops, x, y, z, 2, 2, 2, -1)
        up = up.permute(0, 1, 4, 2, 5, 3, 6, 7).reshape(crops, 2 * x, 2 * y, 2 * z, -1)
        fine = relu(fine + up.permute(0, 4, 1, 2, 3))
        fine = relu(fine + layers["after"](fine))

        crop = torch.arange(crops)[:, None]
        chosen = fine.permute(0, 2, 3, 4, 1).flatten(1, 3)[crop, cells]
        near = self._of_voxels("near", cubes.flatten(1, 3)[crop, cells])
        voxels = relu(self._linear("split", chosen).reshape(*cells.shape, 8, -1) + near)
        return self._linear("last", voxels) + self._linear("direct", chosen)[:, :, None]
