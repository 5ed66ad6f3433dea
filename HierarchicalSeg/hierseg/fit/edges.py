"""The edges within a scan's brain, which motion blurs and repeats.

Each figure is the middle one of the three axes', so that thick slices do not count as motion.
"""

from dataclasses import dataclass

import numpy as np

from hierseg.fit.judgement_settings import JUDGEMENT


@dataclass(frozen=True, eq=False)
class Profiles:
    """The image along one axis, on short lines that begin in the brain."""

    values: np.ndarray  # (voxels of a line, lines)
    step: int  # voxels, over which an edge's rise is taken
    step_mm: float

    @classmethod
    def of(cls, image: np.ndarray, starts: np.ndarray, axis: int, mm: float) -> "Profiles":
        """`starts` are indices (lines, 3). A line that leaves the image repeats its last value."""
        step = max(1, round(JUDGEMENT.edge_mm / mm))
        along = starts[:, axis] + np.arange(int(JUDGEMENT.furthest_ghost_mm / mm) + step + 1)[:, None]
        at = list(starts.T)
        at[axis] = np.minimum(along, image.shape[axis] - 1)
        return cls(image[tuple(at)], step, step * mm)

    def _steepest(self, voxels: int) -> float:
        return float(np.percentile(np.nan_to_num(np.abs(self.values[voxels] - self.values[0])), 97))

    def steepness(self) -> float:
        """The greatest rises over a step, as they would be over one of the usual length."""
        return float(self._steepest(self.step) / np.sqrt(min(1.5, self.step_mm / JUDGEMENT.edge_mm)))

    def abruptness(self) -> float:
        """Those, as a share of the greatest rises over a whole line."""
        return self.steepness() / max(self._steepest(-1), 1e-3)

    def ghosting(self) -> float:
        """How far the correlation between two rises climbs again as they lie further apart. A repeated edge makes it climb."""
        rises = np.nan_to_num(self.values[self.step :] - self.values[: -self.step])
        products = np.einsum("dn,n->d", rises, rises[0], dtype=float)
        correlations = products / (products[0] + 1e-9)
        return float(np.max(correlations - np.minimum.accumulate(correlations)))
