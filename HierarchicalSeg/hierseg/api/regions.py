"""Tissue counts by region."""

from hierseg.api.atlases import AtlasLike, unwrapped
from hierseg.api.catalogue import check_options
from hierseg.api.documenting import documented
from hierseg.api.result import Result
from hierseg.core.errors import InputError
from hierseg.core.run import Progress, session, stage
from hierseg.fit.partial_volume import Blends
from hierseg.fit.scans import Scans
from hierseg.io.images.volumes import Source, read_scan
from hierseg.io.models.shipped_atlas import shipped_atlas
from hierseg.methods.cortex.tables import lobe_rows
from hierseg.methods.regions import ALIGNMENTS, TissueMap, count_regions
from hierseg.pipeline import options
from hierseg.pipeline.additions import Additions
from hierseg.pipeline.atlases import atlas_settings, atlas_to_fit, fitted
from hierseg.pipeline.record import record


@documented
def regions(
    scan: Source,
    *,
    atlas: AtlasLike = None,
    threshold: float = options.THRESHOLD.default,
    alignment: str = options.ALIGNMENT.default,
    fusion: str = options.FUSION.default,
    atlas_weights: str = options.ATLAS_WEIGHTS.default,
    cortex: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """Count grey matter, white matter and CSF in each region of an atlas (Mega et al. 2005).

    Parameters
    ----------
    %(scan)s
    %(options)s
    %(threads)s
    %(progress)s

    Returns
    -------
    Result
        Its `tables` hold regions.csv, and with `cortex` also lobes.csv.

    Raises
    ------
    %(input_error)s

    References
    ----------
    %(mega)s

    Examples
    --------
    >>> hierseg.regions("T1.nii.gz", cortex=True).tables["lobes.csv"]
    """
    check_options(locals())
    if cortex and ALIGNMENTS[alignment]:
        raise InputError(
            "alignment", "cortical regions need the deformable one", "Leave out the alignment or the regions"
        )
    additions = Additions(bool(cortex), intensity_model=None)
    with session(threads, progress) as run:
        with stage("Reading"):
            if ALIGNMENTS[alignment]:
                wanted_fusion = "off"
            else:
                wanted_fusion = fusion
            volume, loaded = (
                read_scan(scan),
                atlas_to_fit(unwrapped(atlas), wanted_fusion, atlas_weights),
            )
            scans = Scans.of([volume])
        classes = loaded.classes
        tells_tissues = Blends.of(classes).pure and "" not in classes.tissues
        if cortex and not tells_tissues:
            remedy = 'Fill in the column "tissue" of its label table, or use the shipped atlas'
            raise InputError(loaded.source, "cortical regions need an atlas that knows each label's tissue", remedy)
        fit, quality = additions.fit(loaded, scans)
        if tells_tissues:
            tissue_fit = (fit, quality)
        else:
            tissue_fit = fitted(shipped_atlas(), scans)
        with stage("Classifying tissues"):
            tissues = TissueMap.of(*tissue_fit)
        result = count_regions(fit, quality, tissue_fit[0], tissues, alignment, threshold)
        if cortex:
            result.tables["lobes.csv"] = lobe_rows(result.tables["regions.csv"], result.intracranial_mm3)
    return Result(
        result,
        record(
            "regions",
            [volume],
            {**atlas_settings(loaded), "threshold": threshold, "alignment": alignment, **additions.settings()},
            run,
        ),
    )
