"""Fitting the shipped atlas to the training heads, so that the classifiers learn from the priors that they will meet."""

from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
from scipy import ndimage

import hierseg
from hierseg.atlas.model import AtlasModel
from hierseg.core.sparse import grid_points
from hierseg.core.volume import Volume, scaling
from hierseg.fit.deformation import deformed
from hierseg.fit.estimate import Estimate
from hierseg.fit.placement import place
from hierseg.fit.scans import Scans
from hierseg.fit.settings import FIT
from hierseg.io.files.output import replacing
from hierseg.kernels.threads import available_cores
from hierseg.registration.search import tilts
from hierseg.registration.warp import Warp
from training.deep.whole_maps import Completed, LabelMap

_RENDERED_MM = 2.0  # the voxels of the whole head that a label map is fitted as
_T1 = {  # the brightness of labels by their numbers; all others have 0.5
    0.0: (0,),
    0.1: (515,),
    0.2: (4, 43, 5, 44, 14, 15, 24, 72, 506),
    0.62: (3, 42, 8, 47, 17, 53, 18, 54),
    0.7: (11, 50, 26, 58, 25, 57),
    0.76: (12, 51),
    0.82: (10, 49),
    0.9: (13, 52, 28, 60, 16),
    1.0: (2, 41, 7, 46, 85, 511, 512),
}


@cache
def shipped() -> AtlasModel:
    return hierseg.load_atlas()._model


def fitted(scan: Volume) -> Estimate:
    scans = Scans.of([scan])
    matrix = place(shipped(), scans, tilts()).matrix
    return deformed(shipped(), scans, Warp.affine(matrix, scans.extent_mm, FIT.levels[0].knot_mm), FIT.levels)


def fitted_to_labels(anatomy: LabelMap | Completed) -> Estimate:
    shape = tuple((anatomy.extent_mm // _RENDERED_MM).astype(int))
    brightness = np.full(600, 0.5, np.float32)
    for value, numbers in _T1.items():
        brightness[list(numbers)] = value
    values = ndimage.gaussian_filter(brightness[anatomy.at(grid_points(shape, _RENDERED_MM).reshape(*shape, 3))], 0.4)
    values = np.abs(values + np.random.default_rng(0).normal(0, 0.025, shape)).astype(np.float32)
    return fitted(Volume(values, scaling(_RENDERED_MM)))


def save_missing(jobs: Mapping[str, Callable[[Path], None]], work: Path) -> None:
    """Run each job whose file is not yet in the folder, on all cores."""
    with ProcessPoolExecutor(available_cores()) as pool:
        missing = {target: job for name, job in jobs.items() if not (target := work / f"{name}.npz").exists()}
        for running in [pool.submit(job, target) for target, job in missing.items()]:
            running.result()


def save_arrays(target: Path, arrays: Mapping[str, np.ndarray]) -> None:
    with replacing(target) as staging, staging.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)
