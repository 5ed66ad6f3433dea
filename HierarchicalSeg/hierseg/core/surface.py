"""The two surfaces of a hemisphere's cortex."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hierseg.core.mesh import Mesh, nearest_mm

MOST_MM = 5.0  # the greatest thickness, as in FreeSurfer
THICKNESS_RANGE_MM = (1, 4)  # over which it is shown in the following colours, from dark blue through green to yellow
THICKNESS_COLOURS = ((50, 30, 130), (45, 110, 160), (40, 165, 130), (130, 205, 80), (250, 230, 40))
SHORT = {"left": "lh", "right": "rh"}


@dataclass(frozen=True, eq=False)
class Hemisphere:
    """Its arrays have a row for each vertex. Points are in millimetres."""

    side: str
    mesh: Mesh
    white: np.ndarray
    pial: np.ndarray
    is_cortex: np.ndarray  # false where the surfaces close over the deep structures and the midline
    regions: np.ndarray | None = None  # FreeSurfer's number of the nearest region

    def moved(self, carry: Callable[[np.ndarray], np.ndarray]) -> "Hemisphere":
        """By a map that does not mirror it."""
        return replace(self, white=carry(self.white).astype(np.float32), pial=carry(self.pial).astype(np.float32))

    @property
    def numbers(self) -> np.ndarray:
        """The regions, with 0 where there is no cortex."""
        assert self.regions is not None
        return self.regions * self.is_cortex

    @cached_property
    def normals(self) -> np.ndarray:
        """Of the white surface."""
        return self.mesh.normals(self.white)

    @cached_property
    def area_mm2(self) -> np.ndarray:
        """Of the white surface."""
        return self.mesh.areas(self.white)

    @cached_property
    def thickness_mm(self) -> np.ndarray:
        """The mean of the shortest distances from each surface to the other (Fischl and Dale 2000), and 0 where there is no cortex."""
        thickness = np.zeros(self.mesh.vertices, np.float32)
        to_partner = np.linalg.norm(self.pial.astype(float) - self.white, axis=1)
        most_mm = np.minimum(to_partner[self.is_cortex], MOST_MM)
        for start, target in ((self.white, self.pial), (self.pial, self.white)):
            thickness[self.is_cortex] += nearest_mm(start[self.is_cortex], target, most_mm) / 2
        return thickness
