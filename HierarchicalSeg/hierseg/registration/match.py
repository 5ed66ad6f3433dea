"""Refining a warp between two images of one contrast."""

from dataclasses import replace

import numpy as np

from hierseg.core.grid import Samples
from hierseg.kernels.wide import elastic
from hierseg.kernels.wide import image as image_kernel
from hierseg.registration.lbfgs import minimise
from hierseg.registration.settings import REGISTRATION
from hierseg.registration.warp import Warp


def match_energy(
    start: Warp, change: np.ndarray, samples: Samples, wanted: np.ndarray, image: np.ndarray, stiffness: np.ndarray
) -> tuple[float, np.ndarray]:
    """The energy of the warp T that has `change` added to its knots, and its derivative by them (X, Y, Z, 3).

    E = sum over the samples x of volume * sqrt(1 + ((image[T(x)] - wanted) / soft) ** 2) + the change's elastic energy
    """
    gradient, soft = np.zeros_like(change), REGISTRATION.soft_difference
    matrix, scale = np.ascontiguousarray(start.matrix[:3], np.float32), samples.each_mm3 / soft
    seen = samples.points_mm, wanted, image, start.knots + change, start.spacing_mm, matrix
    energy = image_kernel.mismatch(*seen, soft, scale, gradient)
    energy += elastic.elastic_energy(change, start.spacing_mm, stiffness, gradient, np.empty_like(stiffness))
    return energy, gradient


def matched(
    warp: Warp, samples: Samples, wanted: np.ndarray, image: np.ndarray, stiffness: np.ndarray, iterations: int
) -> Warp:
    """A warp to the indices of an image of bytes, under which it looks more like `wanted` at the samples."""
    change = minimise(
        lambda change: match_energy(warp, change, samples, wanted, image, stiffness),
        np.zeros_like(warp.knots),
        iterations,
        largest_step=warp.spacing_mm / 2,
    )
    return replace(warp, knots=warp.knots + change)
