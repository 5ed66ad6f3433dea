"""The differences of brightness between visits that are no change of the brain: bias, and the drift of a scanner's contrast.

A border that moves also brightens or darkens the voxels on it, and must not be taken for either of those.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from hierseg.core.grid import Samples
from hierseg.fit.scans import Scans
from hierseg.methods.visits.settings import VISITS


@dataclass(frozen=True, eq=False)
class Edges:
    """How the mean head's first channel varies around each voxel, or around each of some samples."""

    slope: np.ndarray  # the gradient's length, in standardised values for each mm
    curvature: np.ndarray  # the Laplacian, by which a blur changes a voxel

    @classmethod
    def of(cls, head: Scans) -> "Edges":
        values = np.nan_to_num(head.values[..., 0])
        slope = np.linalg.norm(np.gradient(values, *head.grid.spacing_mm.tolist()), axis=0)
        return cls(slope, ndimage.laplace(ndimage.gaussian_filter(values, VISITS.curvature_blur_voxels)))

    def at(self, samples: Samples) -> "Edges":
        return Edges(samples.read(self.slope), samples.read(self.curvature))


def gain(samples: Samples, values: np.ndarray, wanted: np.ndarray, blur_mm: float) -> np.ndarray:
    """The smooth factor by which `values` exceed `wanted`."""
    cells = (samples.points_mm * (VISITS.gain_steps / blur_mm)).round().astype(np.int32)
    shape = tuple(cells.max(axis=0) + 1)
    flat = np.ravel_multi_index(cells.T, shape)
    top, bottom = (
        ndimage.gaussian_filter(
            np.bincount(flat, image * wanted, np.prod(shape)).reshape(shape),
            VISITS.gain_steps,
            mode="constant",
        )
        for image in (values, wanted)
    )
    return ((top + 1e-6) / (bottom + 1e-6)).astype(np.float32).ravel()[flat]


def in_contrast_of(samples: Samples, values: np.ndarray, mean: np.ndarray, edges: Edges) -> np.ndarray:
    """The mean head as one visit would show it. All arrays have a value for each sample.

        values = field * (tone(mean) + slope * shift(mean) + blur * curvature)

    The tone and the shift are polynomials, and the field is smooth. The shift is how far the borders of each brightness
    have moved. It is fitted only so that the tone does not explain it away, and the result is field * tone(mean).
    """
    some = slice(None, None, 1 + len(mean) // VISITS.tone_samples)
    level = np.minimum(mean, mean[some].max())
    tone_terms = np.vander(level[some], VISITS.tone_degree + 1)
    shift_terms = edges.slope[some, None] * np.vander(level[some], VISITS.shift_degree + 1)
    terms = np.column_stack([tone_terms, shift_terms, edges.curvature[some]]).astype(float)
    toned = shifted = mean
    for _ in range(VISITS.tone_rounds):
        field = gain(samples, values, shifted, VISITS.tone_gain_blur_mm)
        found = _robust_fit(terms, (values / field)[some])
        tone, shift = np.split(found[:-1], [tone_terms.shape[1]])
        toned = np.polyval(tone, level)
        shifted = toned + edges.slope * np.polyval(shift, level)
    trust = 1 / np.hypot(1, edges.slope / np.float32(VISITS.flat_slope))
    return np.maximum(0, toned * gain(samples, trust * values, trust * shifted, VISITS.gain_blur_mm))


def _robust_fit(terms: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Least squares with Cauchy's weights, so that a new lesion or a sulcus that a mask has emptied has no say."""
    weight = np.ones(len(values))
    for _ in range(VISITS.robust_rounds):
        weighted = terms * weight[:, None]
        found = np.linalg.lstsq(np.einsum("na,nb->ab", weighted, terms), np.einsum("na,n->a", weighted, values))[0]
        error = np.abs(values - np.einsum("na,a->n", terms, found))
        weight = 1 / (1 + (error / (VISITS.outlier_errors * np.median(error) + 1e-9)) ** 2)
    return found.astype(np.float32)
