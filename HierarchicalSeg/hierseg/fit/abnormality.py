"""Where the brain looks unlike the tissue that the fitted atlas expects there."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from hierseg.core.grid import Samples
from hierseg.core.volume import Volume, moved
from hierseg.fit.judgement_settings import JUDGEMENT
from hierseg.fit.scans import Scans


@dataclass(frozen=True, eq=False)
class Abnormality:
    core_ml: float  # how much tissue agrees far worse with its own prior than with the mean prior
    samples: Samples  # those cores, with the tissue around them that also agrees badly
    step_mm: np.ndarray  # of the samples' lattice
    place: str  # of the largest part, in words
    start: np.ndarray  # of the samples' grid, within the scan's

    @classmethod
    def of(cls, scans: Scans, samples: Samples, nats: np.ndarray) -> "Abnormality":
        """`nats` is each sample's agreement with the atlas."""
        planes, flat = samples.lattice
        lattice = np.zeros([used.sum() for used in planes], np.float32)
        lattice.flat[flat] = np.clip(nats, -3, 3)
        step_mm = samples.spacing_mm * [np.diff(np.flatnonzero(used)).min(initial=1000) for used in planes]
        near, wide = (
            ndimage.gaussian_filter(lattice, mm / step_mm, mode="constant")
            for mm in (JUDGEMENT.core_blur_mm, JUDGEMENT.fringe_blur_mm)
        )
        core = near < JUDGEMENT.core_nats
        parts = ndimage.label(ndimage.binary_propagation(core, mask=core | (wide < JUDGEMENT.fringe_nats)))[0].flat[
            flat
        ]
        place = ""
        if parts.any():
            largest = samples.points_mm[parts == 1 + np.bincount(parts)[1:].argmax()]
            place = _in_words(*moved(scans.to_world, np.array([largest.mean(axis=0), samples.points_mm.mean(axis=0)])))
        return cls(
            float(core.flat[flat].sum() * samples.each_mm3 / 1000),
            samples.subset(parts > 0),
            step_mm,
            place,
            scans.grid.start,
        )

    def mask(self, scans: Scans) -> Volume:
        """The abnormal voxels as a mask on the first scan's grid."""
        size = np.minimum(np.round(self.step_mm / scans.grid.spacing_mm), 9).astype(int)
        filled = ndimage.maximum_filter(self.samples.paint(np.ones(len(self.samples), np.uint8)), size)
        return scans.first.like(replace(scans.grid, start=self.start, shape=filled.shape).put(filled))


def _in_words(point: np.ndarray, brain: np.ndarray) -> str:
    words = (("left", "right"), ("posterior", "anterior"), ("inferior", "superior"))
    sides = [pair[int(mm > 0)] for pair, mm in zip(words, point - brain, strict=True) if abs(mm) > 10]
    return "the {} part of the brain, around RAS ({:.0f}, {:.0f}, {:.0f})".format(" ".join(sides) or "central", *point)
