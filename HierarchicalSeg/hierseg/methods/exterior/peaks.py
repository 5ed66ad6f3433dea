"""Peaks of a histogram, where its smoothed derivative falls through zero."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from hierseg.methods.exterior.settings import WORTH

_BINS = 256


@dataclass(frozen=True, eq=False)
class Peaks:
    centres: np.ndarray
    smooth: np.ndarray
    at: np.ndarray  # from dark to bright
    rise: np.ndarray  # of each peak above the valley on its dark side, in standard deviations of the counting noise

    @classmethod
    def of(cls, values: np.ndarray, step: float = 0.0) -> "Peaks":
        """`step` is the distance between the scan's possible values: less smoothing than that would show each as a peak."""
        if len(values) < 50:
            return cls(np.empty(0), np.empty(0), np.empty(0), np.empty(0))
        lowest, low, high, highest = np.percentile(values, [0.1, 10, 90, 99.9])
        deviation = max(WORTH.smoothing * (high - low), step, 1e-6)
        counts, edges = np.histogram(values, _BINS, (lowest - 4 * deviation, highest + 4 * deviation))
        centres, width = (edges[1:] + edges[:-1]) / 2, edges[1] - edges[0]
        smooth, slope = (
            ndimage.gaussian_filter1d(counts.astype(float), deviation / width, order=n, mode="constant") for n in (0, 1)
        )
        tops = np.flatnonzero((slope[:-1] > 0) & (slope[1:] <= 0))
        valleys = np.r_[0, np.flatnonzero((slope[:-1] <= 0) & (slope[1:] > 0)), _BINS]
        after = np.searchsorted(valleys, tops, side="right")
        area = np.r_[0, np.cumsum(smooth)]
        large = area[valleys[after]] - area[valleys[after - 1]] >= WORTH.least_area * area[-1]
        tops, floors = tops[large], smooth[valleys[after - 1][large]]
        # A count's variance is the count itself, and smoothing divides it by this many bins.
        averaged = 2 * np.sqrt(np.pi) * deviation / width
        rise = (smooth[tops] - floors) / np.sqrt((smooth[tops] + floors) / averaged)
        return cls(centres, smooth, centres[tops] + width * slope[tops] / (slope[tops] - slope[tops + 1]), rise)

    def near(self, expected: float, within: float) -> float | None:
        """The peak nearest to a value, if one lies close enough."""
        close = self.at[np.abs(self.at - expected) <= within]
        if not (len(close)):
            return None
        return float(close[np.abs(close - expected).argmin()])
