"""A lesson is one hemisphere, turned and stretched a little, under an atlas that lies a few millimetres off."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from scipy.spatial.transform import Rotation
from torch import Tensor

from hierseg.atlas.model import AtlasModel
from hierseg.core.cortical_regions import REGIONS, SIDES
from hierseg.core.mesh import Mesh
from hierseg.core.surface import Hemisphere
from hierseg.methods.cortex.along_surface import inputs
from hierseg.methods.cortex.naming import sampled
from hierseg.methods.cortex.patches import Patches
from training.naming.network import Trainee

_POSES = 6  # of each hemisphere
_MOST_ERROR_MM = 2.5  # the standard deviation of the atlas's added error, along each axis


@dataclass(frozen=True, eq=False)
class Example:
    atlas: AtlasModel
    patches: Patches
    in_atlas: np.ndarray  # (patches, 3)
    counts: np.ndarray  # (patches, REGIONS) of vertices in the cortex


def examples(path: Path, atlas: AtlasModel, random: np.random.Generator) -> list[Example]:
    found, stored = [], np.load(path)
    for side in SIDES:
        own = {name.removeprefix(f"{side} "): stored[name] for name in stored if name.startswith(side)}
        mesh, is_cortex = Mesh(own["triangles"], len(own["white"])), own["is_cortex"]
        hemisphere = Hemisphere(side, mesh, own["white"], own["pial"], is_cortex)
        named = np.eye(len(REGIONS), dtype=np.float32)[own["regions"]] * is_cortex[:, None]
        for _ in range(_POSES):
            turn = Rotation.from_rotvec(random.normal(0, 4, 3), degrees=True).as_matrix() * random.uniform(
                0.93, 1.07, 3
            )
            patches = Patches.of(hemisphere, turn @ stored["pose"])
            finest = patches.levels[0]
            found.append(Example(atlas, patches, finest.mean @ own["in_atlas"], finest.spread.T @ named))
    return found


def _error(points: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """(N, 3) A smooth field with a standard deviation of 1, whose waves are 3 to 10 cm long."""
    waves, phases = random.normal(0, 0.07, (3, 12)), random.uniform(0, 2 * np.pi, 12)
    return np.asarray(np.sin((points @ waves + phases).astype(np.float32)) @ random.normal(0, 6**-0.5, (12, 3)))


@dataclass(frozen=True, eq=False)
class Lessons:
    examples: Sequence[Example]

    def __call__(self, trainee: Trainee, random: np.random.Generator) -> Tensor:
        """The cross entropy, less the regions' mean Dice, which gives the small ones their due."""
        torch.manual_seed(int(random.integers(2**31)))
        own = self.examples[int(random.integers(len(self.examples)))]
        points = own.in_atlas + random.uniform(0, _MOST_ERROR_MM) * _error(own.in_atlas, random)
        told = inputs(own.patches, sampled(own.atlas, points.astype(np.float32)))
        logs, counts = trainee(own.patches, torch.from_numpy(told)).log_softmax(1), torch.from_numpy(own.counts)
        probabilities = logs.exp()
        dice = 2 * (probabilities * counts).sum(0) / (counts.sum(1) @ probabilities + counts.sum(0))
        loss: Tensor = -(logs * counts).sum() / counts.sum() + 1 - dice.mean()
        return loss
