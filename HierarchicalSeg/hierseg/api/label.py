"""Whole-brain labelling."""

from typing import get_args

from hierseg.api.atlases import AtlasLike, atlas_settings, atlas_to_fit, fitted
from hierseg.api.result import Result
from hierseg.api.session import Sources, check_choice, read_scans, record, session
from hierseg.core.run import Progress, stage
from hierseg.fit.scans import Scans
from hierseg.methods.mrf.field import NeighbourModel
from hierseg.methods.mrf.labeller import label_voxels
from hierseg.methods.outcome import fitted_segmentation


def label(
    scans: Sources,
    *,
    atlas: AtlasLike = None,
    neighbours: NeighbourModel = "anisotropic",
    fusion: str = "patches",
    atlas_weights: str = "on",
    threads: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """Label a head with the Markov random field of Fischl et al. (2002).

    `scans` is a path or a SimpleITK image, or a list of them for several contrasts of one head.
    With fusion="off", the training scans that an atlas keeps do not vote, and its statistics alone give the prior.
    With atlas_weights="off", the atlas does not hold back the structures that tend to overgrow.
    `progress(stage, fraction)` is called now and then, and may raise `hierseg.Cancelled`.
    """
    check_choice("neighbours", neighbours, get_args(NeighbourModel))
    with session(threads, progress) as run:
        with stage("Reading"):
            volumes = read_scans(scans)
            loaded = atlas_to_fit(atlas, fusion, atlas_weights)
            channels = Scans.of(volumes)
        fit, quality = fitted(loaded, channels)
        result = fitted_segmentation(fit, quality, *label_voxels(fit, neighbours))
    return Result(result, record("label", volumes, {**atlas_settings(loaded), "neighbours": neighbours}, run))
