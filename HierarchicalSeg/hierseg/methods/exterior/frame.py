"""The AC-PC frame, which the paper's operators set by hand."""

import numpy as np

from hierseg.core.errors import InputError
from hierseg.core.sparse import grid_points
from hierseg.core.volume import moved, scaling
from hierseg.fit.model import Fit


def commissures(fit: Fit) -> np.ndarray:
    """The anterior and posterior commissure and a midline point above them, in RAS, from the atlas's own structures.

    The commissures bound the third ventricle in front and behind, level with the lower part of the pallidum.
    """
    atlas = fit.atlas
    points = grid_points(atlas.priors.shape, atlas.priors.spacing_mm)

    def where(key: str) -> np.ndarray:
        wanted = atlas.table.mask(lambda label: label.key == key)
        return points[wanted[atlas.priors.labels[..., 0].ravel()]]

    ventricle, stem = where("third ventricle"), where("brain stem")
    middle, (behind, ahead) = ventricle[:, 0].mean(), np.percentile(ventricle[:, 1], [3, 99])
    anterior = np.array([middle, ahead, np.percentile(where("pallidum")[:, 2], 35)])
    posterior = np.array([middle, behind, np.percentile(stem[:, 2], 99.9)])
    found = fit.warp.inverse(np.array([anterior, posterior, anterior + np.array([0, 0, 40], np.float32)]))
    return moved(fit.scans.grid.affine @ scaling(1 / fit.scans.grid.spacing_mm), found).astype(float)


def acpc_matrix(landmarks: np.ndarray) -> np.ndarray:
    """From RAS to millimetres right of, ahead of and above the anterior commissure."""
    anterior, posterior, above = landmarks
    forward = anterior - posterior
    right = np.cross(forward, above - anterior)
    if not (10 < np.linalg.norm(forward) < 50 and np.linalg.norm(right) > 5 * np.linalg.norm(forward)):
        cause = "the commissures must lie 10 to 50 mm apart, and the third point off their line"
        raise InputError("landmarks", cause, "Give AC, PC and a midline point above them, in RAS millimetres")
    axes = np.array([right, forward, np.cross(right, forward)])
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    return np.vstack([np.c_[axes, -axes @ anterior], [0, 0, 0, 1]])
