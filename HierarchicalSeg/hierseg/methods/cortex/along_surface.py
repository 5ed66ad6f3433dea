"""Naming the cortex along its surface, so that the regions' borders lie in the depths of the sulci.

An atlas that is laid on a volume often gives one bank of a sulcus the name of the other. On the surface those banks are far
apart, and face opposite ways. A small network over patches of the surface corrects the atlas's prior from that shape.
Utilities/train_naming_network.py trains it.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from hierseg.atlas.model import AtlasModel
from hierseg.core.cortical_regions import REGIONS
from hierseg.core.grid import Samples
from hierseg.core.sparse import Candidates
from hierseg.core.surface import Hemisphere
from hierseg.fit.learnt.layers import Layer
from hierseg.methods.cortex import naming
from hierseg.methods.cortex.patches import Level, Patches
from hierseg.methods.cortex.settings import NAMING
from hierseg.registration.warp import Warp

Network = Mapping[str, np.ndarray]  # the weights and the bias of each layer
BLOCKS = (1, 2, 2)  # convolutions at each size of patch, once on the way to the coarsest and once on the way back


def inputs(patches: Patches, prior: Candidates) -> np.ndarray:
    """What the network is told of each finest patch. The square roots of the prior come first."""
    return np.hstack([np.sqrt(prior.summed(np.arange(len(REGIONS)), len(REGIONS))), patches.shape])


def scores(layer: Callable[[str, Any], Any], levels: Sequence[Level], told: Any) -> Any:
    """(patches, REGIONS) log probabilities, but for a constant. The arrays are NumPy's here, and PyTorch's in training."""

    def convolved(values: Any, depth: int, way: str) -> Any:
        for block in range(BLOCKS[depth]):
            seen = levels[depth].views @ values.clip(min=0)
            values = values + layer(f"{way}-{depth}-{block}", seen.reshape(len(values), -1))
        return values

    kept = [convolved(layer("hints", told), 0, "down")]
    for depth in range(1, len(levels)):
        kept.append(convolved(levels[depth].mean @ kept[-1], depth, "down"))
    values = convolved(kept[-1], len(levels) - 1, "up")
    for depth in reversed(range(len(levels) - 1)):
        values = convolved(kept[depth] + levels[depth + 1].spread @ values, depth, "up")
    corrections = layer("last", values.clip(min=0))
    return 6 * told[:, : len(REGIONS)] + corrections


def named(network: Network, hemisphere: Hemisphere, regions: AtlasModel, warp: Warp) -> Candidates:
    """The probabilities of REGIONS at the vertices. `warp` lays the hemisphere on the atlas of regions.

    The network's answer depends a little on where the patches happen to be cut. So it is the mean over several cuts.
    """

    layers = Layer.by_name(network)

    def layer(name: str, rows: np.ndarray) -> np.ndarray:
        return layers[name].on_rows(rows)[:, : len(layers[name].bias)]

    total = np.zeros((hemisphere.mesh.vertices, len(REGIONS)), np.float32)
    for shift_mm in NAMING.patch_shifts_mm:
        patches = Patches.of(hemisphere, warp.matrix[:3, :3], shift_mm)
        found = scores(layer, patches.levels, inputs(patches, naming.sampled(regions, warp(patches.middles))))
        odds = np.exp(found - found.max(axis=1, keepdims=True))
        total += patches.levels[0].spread @ (odds / odds.sum(axis=1, keepdims=True))
    smooth = hemisphere.mesh.smoothed(total, (1,) * 3)
    return Candidates.of_all(smooth).regrouped(np.arange(len(REGIONS)), naming.SLOTS)


def nearest_vertices(
    voxels: Samples, wanted: np.ndarray, white: np.ndarray, pial: np.ndarray, rounds: int = 4
) -> np.ndarray:
    """For each of the `wanted` voxels a vertex whose column of cortex passes through it or near it. All others get -1."""
    vertex_at, numbers = np.full(np.add(voxels.shape, 2), -1, np.int32), np.arange(len(white), dtype=np.int32)
    for depth in (1, 0, 0.8, 0.2, 0.6, 0.4):
        at = np.rint((white + np.float32(depth) * (pial - white)) / voxels.spacing_mm).astype(int)
        vertex_at[tuple(np.clip(at, 0, np.array(voxels.shape) - 1).T + 1)] = numbers
    flat, waiting = vertex_at.ravel(), voxels.padded[wanted]
    for _ in range(rounds):
        waiting = waiting[flat[waiting] < 0]
        flat[waiting] = flat[waiting[:, None] + voxels.steps].max(axis=1)
    return np.where(wanted, flat[voxels.padded], -1)
