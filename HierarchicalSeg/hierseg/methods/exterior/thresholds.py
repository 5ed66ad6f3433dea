"""The paper's chain from histogram peaks to the exterior threshold, and its adjustment to local drift."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, stats

from hierseg.core.errors import InputError
from hierseg.core.run import warn
from hierseg.methods.exterior.peaks import Peaks
from hierseg.methods.exterior.settings import WORTH


@dataclass(frozen=True, eq=False)
class Levels:
    csf: float
    choroid: float
    grey: float
    white: float
    found: dict[str, str]  # how each was found
    brain: Peaks
    ventricles: Peaks
    tightened: bool = True

    @property
    def threshold(self) -> float:
        if not self.tightened:
            return self.choroid
        return self.choroid + WORTH.tightening * (self.grey - self.csf)

    def local(self, white: np.ndarray) -> np.ndarray:
        """The threshold at places where white matter has the intensities `white`, on the scale of the levels.

        local = csf + (threshold - csf) * (white - csf) / (global white - csf)
        """
        return (self.threshold - self.csf) / (self.white - self.csf) * (white - self.csf) + self.csf


def global_levels(
    values: np.ndarray,
    quiet: np.ndarray,
    points_mm: np.ndarray,
    smooth: np.ndarray,
    tissue: np.ndarray,
    plexus: np.ndarray,
    pc_mm: float,
    step: float,
    source: str,
    tightened: bool = True,
) -> Levels:
    """From the voxels of the cerebrum, at their AC-PC positions. `smooth` marks those on no strong edge.

    `tissue` (1 CSF, 2 grey, 3 white) and `plexus` are the atlas fit's. They say which peak is which, and give a
    tissue's median where drift or noise has merged its peak with another. Unless `tightened`, the threshold is the
    paper's: the brightest peak in the ventricles' histogram, wherever that lies.

    `quiet` holds the values without their noise. Only in those can a peak of pure CSF be told from one of partial volumes.
    """
    low, high = np.percentile(points_mm[::7], [0.1, 99.9], axis=0)
    x, y, z = points_mm.T
    boxes = (y > 0.75 * low[1]) & (y < 0.75 * high[1]) & smooth  # without the grid's foremost and hindmost sections
    brain, found = Peaks.of(values[boxes], step), {}

    def level(name: str, peaks: Peaks, samples: np.ndarray, within: float) -> float:
        if samples.sum() < 10:
            raise InputError(source, f"no {name} shows in its histogram", "Give a T1 scan of the whole cerebrum")
        median = float(np.median(values[samples]))
        peak = peaks.near(median, within)
        if peak is None:
            found[name] = "the median of the atlas's voxels"
            return median
        found[name] = "histogram peak"
        return peak

    if not len(brain.at):
        raise InputError(source, "its histogram has no usable peak", "Give a T1 scan with more contrast")
    reach = WORTH.peak_reach * float(np.median(values[boxes]))
    white, grey = (
        level("white matter", brain, boxes & (tissue == 3), reach),
        level("grey matter", brain, boxes & (tissue == 2), reach),
    )
    box = (np.abs(x) < (high[0] - low[0]) / 4) & (z > 0) & (z < high[2] / 3) & (y <= 0) & (y >= pc_mm)
    fluid = box & (tissue == 1) & ~plexus
    if fluid.any():
        rough = float(np.percentile(values[fluid], 25))
    else:
        rough = 0.0
    first = Peaks.of(values[box & (values < (rough + white) / 2)], step)
    csf = level("ventricle CSF", first, fluid & (values <= 2 * rough + step), reach)
    # Slit-like ventricles hold no pure CSF in the box, and their peak is one of partial volumes.
    inner = (np.abs(x) < (high[0] - low[0]) / 4) & (y > low[1] / 2) & (y < high[1] / 2) & (z > 0) & (z < high[2] / 2)
    steps = np.diff(quiet[boxes & (tissue == 3)])  # mostly between neighbours, so drift does not count as noise
    noise = float(stats.median_abs_deviation(steps[::5], scale="normal") / np.sqrt(2))
    darkest = float(np.percentile(quiet[fluid | (inner & (tissue == 1))], 0.5)) + noise / 2
    if csf > darkest + WORTH.csf_deviations * noise:
        csf, found["ventricle CSF"] = darkest, "no pure peak: the ventricles' darkest voxels"
    if not csf < grey < white:
        raise InputError(
            source, "its peaks do not rise from CSF through grey to white matter", "Give a T1 scan with more contrast"
        )
    ventricles = Peaks.of(values[box & (values < (csf + grey) / 2)], step)
    if not tightened:
        if not len(ventricles.at):
            raise InputError(source, "its ventricles' histogram has no peak", 'Use the level "tightened"')
        found["choroid plexus"] = "histogram peak"
        if ventricles.rise[-1] < WORTH.least_rise:
            found["choroid plexus"] = "the brightest peak, which is so low that chance may have made it"
        if ventricles.at[-1] < csf + WORTH.least_choroid * (grey - csf):
            found["choroid plexus"] = "the brightest peak, which is only that of CSF"
            warn(f"The ventricles of {source} show no choroid plexus peak, so the threshold is about as dark as CSF.")
        return Levels(csf, float(ventricles.at[-1]), grey, white, found, brain, ventricles, tightened=False)
    clear = ventricles.at[ventricles.rise >= WORTH.least_rise]
    above = clear[clear > csf + WORTH.least_choroid * (grey - csf)]
    if len(above):
        choroid = float(above[-1])
        found["choroid plexus"] = "histogram peak"
    else:
        choroid = csf + WORTH.usual_choroid * (grey - csf)
        found["choroid plexus"] = "no clear peak: its usual place between CSF and grey matter"
    return Levels(csf, choroid, grey, white, found, brain, ventricles)


def local_white(
    levels: Levels, locality: str, values: np.ndarray, points_mm: np.ndarray, white: np.ndarray, step: float
) -> np.ndarray:
    """The white matter peak around each voxel, among those marked `white`; the global one where none is found."""
    if locality == "global":
        return np.full(len(values), levels.white, np.float32)
    sizes = {
        "field": (WORTH.block_mm,) * 3,
        "hemisphere": (1e4, WORTH.slice_mm, 1e4),
        "slice": (1e4, WORTH.slice_mm, 1e4),
    }[locality]
    shift = {"slice": 0.5}.get(locality, 0)  # so that one cell holds both hemispheres
    at = points_mm / np.array(sizes, np.float32) + np.array([shift, 0, 0.5], np.float32)
    at -= np.floor(at.min(axis=0))
    cells = at.astype(np.int32)
    shape = tuple(cells.max(axis=0) + 1)
    flat = np.ravel_multi_index(tuple(cells.T), shape)
    order = np.argsort(flat[white], kind="stable")
    groups = np.split(values[white][order], np.cumsum(np.bincount(flat[white], minlength=np.prod(shape)))[:-1])
    peaks, trust = np.full(len(groups), levels.white), np.zeros(len(groups))
    for number, group in enumerate(groups):
        if len(group) >= WORTH.fewest_in_block and len(
            positions := (found := Peaks.of(group, max(step, 0.01 * levels.white))).at
        ):
            peaks[number], trust[number] = (
                positions[np.interp(positions, found.centres, found.smooth).argmax()],
                np.sqrt(len(group)),
            )
    if locality != "field":
        return peaks[flat].astype(np.float32)
    total, weight = (
        ndimage.gaussian_filter(a.reshape(shape), WORTH.block_blur, mode="nearest", truncate=6)
        for a in (peaks * trust, trust)
    )
    field = (total + 1e-6 * levels.white) / (weight + 1e-6)
    return ndimage.map_coordinates(field.astype(np.float32), (at - 0.5).T, order=1, mode="nearest")
