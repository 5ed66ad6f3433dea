"""Making a person's visits equally sharp. Blur moves the apparent borders of thin and curved structures, as a change would."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from hierseg.core.grid import Samples
from hierseg.methods.visits.brightness import gain
from hierseg.methods.visits.settings import VISITS
from hierseg.methods.visits.template import Visit


def equally_sharp(visits: Sequence[Visit], brain: Samples) -> tuple[list[Visit], float]:
    """Each visit blurred to the least sharp along each axis; and the largest blur added, as a standard deviation in mm."""
    added, blurred = np.zeros((len(visits), 3)), list(visits)
    for _ in range(VISITS.sharpness_rounds):
        added -= _variances(blurred, brain)
        added -= added.min(axis=0)
        blurred = [visit.showing(_blurred(visit, own)) for visit, own in zip(visits, added, strict=True)]
    return blurred, float(np.sqrt(added.max()))


def _variances(visits: Sequence[Visit], brain: Samples) -> np.ndarray:
    """(visits, 3) How much more blur each has than their mean, in mm². A blur of variance v adds v / 2 times the curvature."""
    values, curvatures = [], []
    for visit in visits:
        mm, at = visit.scans.grid.spacing_mm, visit.warp(brain.points_mm)
        smooth = _blurred(visit, np.full(3, VISITS.sharpness_blur_mm**2))
        here, *beside = (
            ndimage.map_coordinates(smooth, (at + step).T, order=1, mode="nearest")
            for step in (np.zeros(3), *np.eye(3), *-np.eye(3))
        )
        values.append(here)
        curvatures.append((np.add(beside[:3], beside[3:]) - 2 * here).T / mm**2)
    mean = np.mean(values, axis=0)
    terms = np.column_stack([np.mean(curvatures, axis=0) / 2, np.vander(mean, 4)])
    evened = np.column_stack([own / gain(brain, own, mean, 15) for own in values])
    return np.asarray(np.linalg.lstsq(terms, evened)[0][:3].T)


def _blurred(visit: Visit, variances_mm2: np.ndarray) -> np.ndarray:
    """By repeating a kernel of three voxels, since a sampled Gaussian is too narrow for a blur of under a voxel."""
    image = visit.image
    for axis, variance in enumerate(variances_mm2 / visit.scans.grid.spacing_mm**2):
        if variance > 0.01:
            kernel, steps = np.ones(1), int(np.ceil(variance / 0.5))
            for _ in range(steps):
                kernel = np.convolve(kernel, np.array([0, 1, 0]) + variance / steps * np.array([0.5, -1, 0.5]))
            image = ndimage.correlate1d(image, kernel, axis, mode="nearest")
    return image
