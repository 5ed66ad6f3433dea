"""Tissue counts by region."""

from hierseg.api.atlases import AtlasLike, atlas_settings, atlas_to_fit, fitted, load_atlas
from hierseg.api.catalogue import FUSION
from hierseg.api.preparing import Additions
from hierseg.api.result import Result
from hierseg.api.session import check_choice, check_range, record, session
from hierseg.core.errors import InputError
from hierseg.core.run import Progress, stage
from hierseg.fit.partial_volume import Blends
from hierseg.fit.scans import Scans
from hierseg.io.volumes import Source, read_scan
from hierseg.methods.cortex.tables import lobe_rows
from hierseg.methods.regions import ALIGNMENTS, TissueMap, count_regions


def regions(
    scan: Source,
    *,
    atlas: AtlasLike = None,
    threshold: float = 0.5,
    alignment: str = "deformable",
    fusion: str = "patches",
    atlas_weights: str = "on",
    cortex: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """Count grey matter, white matter and CSF in each region of an atlas (Mega et al. 2005).

    Parameters
    ----------
    scan : path or SimpleITK image
        An MRI of a head.
    atlas : Atlas or path, optional
        By default the shipped whole-head atlas.
    threshold : float
        A voxel counts for each region whose probability there is at least this.
    alignment : {"deformable", "affine", "polynomial-2", "polynomial-6"}
        How the atlas is laid on the scan. Only the first has fusion, so give it fusion="off" to compare them.
    fusion : {"patches", "off"}
        Whether the training scans that an atlas keeps vote on the labels.
    atlas_weights : {"on", "off"}
        Whether the atlas holds back the structures that tend to overgrow.
    cortex : bool
        Divide the cortex into the 62 Desikan-Killiany-Tourville regions.
    threads : int, optional
        By default one for each core. It never changes the result.
    progress : callable, optional
        Called now and then as ``progress(stage, fraction)``. It may raise `Cancelled`.

    Returns
    -------
    Result
        Its `tables` hold regions.csv, and with `cortex` also lobes.csv.

    Raises
    ------
    InputError
        If a file or a value cannot be used. Its text gives the cause and the remedy.

    Examples
    --------
    >>> hierseg.regions("T1.nii.gz", cortex=True).tables["lobes.csv"]
    """
    check_choice("alignment", alignment, list(ALIGNMENTS))
    check_choice("fusion", fusion, FUSION.choices)
    check_range("threshold", threshold, 0, 1)
    if cortex and ALIGNMENTS[alignment]:
        raise InputError(
            "alignment", "cortical regions need the deformable one", "Leave out the alignment or the regions"
        )
    additions = Additions(bool(cortex))
    with session(threads, progress) as run:
        with stage("Reading"):
            volume, loaded = (
                read_scan(scan),
                atlas_to_fit(atlas, "off" if ALIGNMENTS[alignment] else fusion, atlas_weights),
            )
            scans = Scans.of([volume])
        classes = loaded._model.classes
        tells_tissues = Blends.of(classes).pure and "" not in classes.tissues
        if cortex and not tells_tissues:
            remedy = 'Fill in the column "tissue" of its label table, or use the shipped atlas'
            raise InputError(
                loaded._model.source, "cortical regions need an atlas that knows each label's tissue", remedy
            )
        fit, quality = additions.fit(loaded, scans)
        tissue_fit = (fit, quality) if tells_tissues else fitted(load_atlas(), scans)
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
