"""Whole-brain labelling."""

from hierseg.api.atlases import AtlasLike, unwrapped
from hierseg.api.catalogue import check_options
from hierseg.api.documenting import documented
from hierseg.api.result import Result
from hierseg.core.run import Progress, session, stage
from hierseg.fit.scans import Scans
from hierseg.io.images.volumes import Source
from hierseg.methods.mrf.labeller import label_voxels
from hierseg.methods.outcome import fitted_segmentation
from hierseg.pipeline import options
from hierseg.pipeline.additions import Additions
from hierseg.pipeline.atlases import atlas_settings, coming_atlas
from hierseg.pipeline.record import record
from hierseg.pipeline.scans import Sources, read_scans


@documented
def label(
    scans: Sources,
    *,
    atlas: AtlasLike = None,
    neighbours: str = options.NEIGHBOURS.default,
    fusion: str = options.FUSION.default,
    atlas_weights: str = options.ATLAS_WEIGHTS.default,
    contrasts: str | None = None,
    intensity_model: str = options.INTENSITY_MODEL.default,
    cortex: bool = False,
    surfaces: bool = False,
    lesions: bool = False,
    lesion_threshold: float = options.LESION_THRESHOLD.default,
    exclude: Source | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """Label the structures of the brain, with the Markov random field of Fischl et al. (2002).

    Parameters
    ----------
    %(scans)s
    %(options)s
    %(threads)s
    %(progress)s

    Returns
    -------
    Result
        The labels, their volumes and any warnings.

    Raises
    ------
    %(input_error)s

    References
    ----------
    %(fischl)s

    Examples
    --------
    >>> hierseg.label("T1.nii.gz").save("out")
    """
    check_options(locals())
    with session(threads, progress) as run:
        with stage("Reading"):
            coming = coming_atlas(unwrapped(atlas), fusion, atlas_weights)
            volumes = read_scans(scans, contrasts)
            channels = Scans.of(volumes)
            additions = Additions.of(cortex, lesions, lesion_threshold, exclude, intensity_model, surfaces)
            loaded = coming()
        fit, quality = additions.fit(loaded, channels, neighbours)
        del channels  # The fit has its own cropped copy, and the next step needs the most memory.
        result = additions.finished(fitted_segmentation(fit, quality, *label_voxels(fit, neighbours)), fit)
    settings = {**atlas_settings(loaded), "neighbours": neighbours, **additions.settings()}
    return Result(result, record("label", volumes, settings, run))
