"""The layers that the networks are made of."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hierseg.kernels.threads import in_pieces
from hierseg.kernels.wide import convolve

_PIECE = 100_000_000  # products that one thread works on at a time


@dataclass(frozen=True, eq=False)
class Layer:
    weights: np.ndarray  # (width, width, width, inputs, outputs)
    bias: np.ndarray

    @classmethod
    def by_name(cls, arrays: Mapping[str, np.ndarray]) -> dict[str, "Layer"]:
        """From NAME.weights and NAME.bias for each layer."""
        names = [key.removesuffix(".weights") for key in arrays if key.endswith(".weights")]
        return {name: cls(arrays[f"{name}.weights"], arrays[f"{name}.bias"]) for name in names}

    @cached_property
    def _filled(self) -> tuple[np.ndarray, np.ndarray]:
        """The weights and the bias with the empty channels that the kernel needs."""
        spare = min(-len(self.bias) % 16, -len(self.bias) % 24)
        return np.ascontiguousarray(np.pad(self.weights, [(0, 0)] * 4 + [(0, spare)])), np.pad(self.bias, (0, spare))

    def at(self, image: np.ndarray, corners: np.ndarray) -> np.ndarray:
        """(corners, outputs) for the cubes of an image (X, Y, Z, inputs) whose first voxels have these flat indices.

        Empty channels fill the outputs to a multiple of 16 or 24.
        """
        image, (weights, bias) = np.ascontiguousarray(image, np.float32), self._filled
        out = np.empty((len(corners), len(bias)), np.float32)
        in_pieces(
            lambda p: convolve.convolve(image, weights, bias, corners[p], out[p]),
            len(corners),
            pieces=1 + len(corners) * weights.size // _PIECE,
        )
        return out

    def on_rows(self, rows: np.ndarray) -> np.ndarray:
        """For a layer of width 1, and inputs (N, inputs)."""
        return self.at(rows[None, None], np.arange(len(rows)))

    def everywhere(self, image: np.ndarray, stride: int) -> np.ndarray:
        """One value for every `stride` voxels, with zeros around the image."""
        border, shape = (len(self.weights) - stride) // 2, tuple(n // stride for n in image.shape[:3])
        if border:
            image = np.pad(image, [(border, border)] * 3 + [(0, 0)])
        x, y, z = np.indices(shape, sparse=True)
        return self.at(image, (stride * ((x * image.shape[1] + y) * image.shape[2] + z)).ravel()).reshape(*shape, -1)

    def for_cells(self) -> "Layer":
        """A layer that looks at each voxel's neighbours, as one that serves all eight voxels of a cell at once."""
        pads = ([*((n, 1 - n) for n in corner), (0, 0), (0, 0)] for corner in np.ndindex(2, 2, 2))
        return Layer(np.concatenate([np.pad(self.weights, pad) for pad in pads], axis=4), np.tile(self.bias, 8))


def rectified(values: np.ndarray, added: np.ndarray | None = None) -> np.ndarray:
    """max(values + added, 0). It may overwrite the values."""
    if added is None:
        return values.clip(0, np.inf, out=values)
    values = np.ascontiguousarray(values)
    convolve.rectify(values.ravel(), added.ravel())
    return values
