"""Whole-brain labelling."""

from typing import get_args

from hierseg.api.atlases import AtlasLike, atlas_settings, atlas_to_fit
from hierseg.api.catalogue import LESION_THRESHOLD
from hierseg.api.preparing import Additions
from hierseg.api.result import Result
from hierseg.api.session import Sources, check_choice, read_scans, record, session
from hierseg.core.run import Progress, stage
from hierseg.fit.scans import Scans
from hierseg.io.volumes import Source
from hierseg.methods.cortex.dividing import DividedFit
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
    cortex: bool = False,
    lesions: bool = False,
    lesion_threshold: float = LESION_THRESHOLD,
    exclude: Source | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """Label a head with the Markov random field of Fischl et al. (2002).

    `scans` is a path or a SimpleITK image, or a list of them for several contrasts of one head.
    With fusion="off", the training scans that an atlas keeps do not vote, and its statistics alone give the prior.
    With atlas_weights="off", the atlas does not hold back the structures that tend to overgrow.
    `cortex` divides the cortex into the 62 Desikan-Killiany-Tourville regions, and measures their thickness.
    `lesions` finds white-matter lesions in a FLAIR scan: the voxels whose probability reaches `lesion_threshold`.
    `exclude` is a mask of a region, such as a tumour, that takes no part and gets the label 99.
    `progress(stage, fraction)` is called now and then, and may raise `hierseg.Cancelled`.
    """
    check_choice("neighbours", neighbours, get_args(NeighbourModel))
    with session(threads, progress) as run:
        with stage("Reading"):
            volumes = read_scans(scans)
            loaded = atlas_to_fit(atlas, fusion, atlas_weights)
            channels = Scans.of(volumes)
            additions = Additions.of(volumes[0], cortex, lesions, lesion_threshold, exclude)
        fit, quality = additions.fit(loaded, channels, neighbours)
        found = fit.labelled() if isinstance(fit, DividedFit) else label_voxels(fit, neighbours)
        result = additions.finished(fitted_segmentation(fit, quality, *found), fit)
    settings = {**atlas_settings(loaded), "neighbours": neighbours, **additions.settings()}
    return Result(result, record("label", volumes, settings, run))
