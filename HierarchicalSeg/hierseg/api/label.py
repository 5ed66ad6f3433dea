"""Whole-brain labelling."""

from typing import get_args

from hierseg.api.atlases import AtlasLike, atlas_settings, coming_atlas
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

    Parameters
    ----------
    scans : path, SimpleITK image, or list of them
        One head. Further contrasts become channels, and are aligned to the first.
    atlas : Atlas or path, optional
        By default the shipped whole-head atlas.
    neighbours : {"anisotropic", "isotropic", "off"}
        The model of neighbouring labels. The first is the paper's, which differs by direction and place.
    fusion : {"patches", "off"}
        Whether the training scans that an atlas keeps vote on the labels.
    atlas_weights : {"on", "off"}
        Whether the atlas holds back the structures that tend to overgrow.
    cortex : bool
        Divide the cortex into the 62 Desikan-Killiany-Tourville regions.
    lesions : bool
        Find white-matter lesions. This needs a FLAIR scan and the shipped atlas.
    lesion_threshold : float
        The least probability at which a voxel is called a lesion.
    exclude : path or SimpleITK image, optional
        A mask of a region, such as a tumour, that takes no part and gets the label 99.
    threads : int, optional
        By default one for each core. It never changes the result.
    progress : callable, optional
        Called now and then as ``progress(stage, fraction)``. It may raise `Cancelled`.

    Returns
    -------
    Result
        The labels, their volumes and any warnings.

    Raises
    ------
    InputError
        If a file or a value cannot be used. Its text gives the cause and the remedy.

    Examples
    --------
    >>> hierseg.label("T1.nii.gz").save("out")
    """
    check_choice("neighbours", neighbours, get_args(NeighbourModel))
    with session(threads, progress) as run:
        with stage("Reading"):
            coming, volumes = coming_atlas(atlas, fusion, atlas_weights), read_scans(scans)
            channels = Scans.of(volumes)
            additions = Additions.of(volumes[0], cortex, lesions, lesion_threshold, exclude)
            loaded = coming()
        fit, quality = additions.fit(loaded, channels, neighbours)
        found = fit.labelled() if isinstance(fit, DividedFit) else label_voxels(fit, neighbours)
        result = additions.finished(fitted_segmentation(fit, quality, *found), fit)
    settings = {**atlas_settings(loaded), "neighbours": neighbours, **additions.settings()}
    return Result(result, record("label", volumes, settings, run))
