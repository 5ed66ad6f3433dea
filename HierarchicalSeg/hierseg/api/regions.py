"""Tissue counts by region."""

from hierseg.api.atlases import AtlasLike, atlas_settings, atlas_to_fit, fitted, load_atlas
from hierseg.api.catalogue import FUSION
from hierseg.api.result import Result
from hierseg.api.session import check_choice, check_range, record, session
from hierseg.core.run import Progress, stage
from hierseg.fit.partial_volume import Blends
from hierseg.fit.scans import Scans
from hierseg.io.volumes import Source, read_scan
from hierseg.methods.regions import ALIGNMENTS, TissueMap, count_regions


def regions(
    scan: Source,
    *,
    atlas: AtlasLike = None,
    threshold: float = 0.5,
    alignment: str = "deformable",
    fusion: str = "patches",
    atlas_weights: str = "on",
    threads: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """Count grey matter, white matter and CSF in each region of an atlas (Mega et al. 2005); see `Result.tables`.

    A voxel counts for each region whose probability there is at least `threshold`. Fusion deforms each training scan,
    so only the deformable alignment has it. To compare the alignments, give that one fusion="off".
    """
    check_choice("alignment", alignment, list(ALIGNMENTS))
    check_choice("fusion", fusion, FUSION.choices)
    check_range("threshold", threshold, 0, 1)
    with session(threads, progress) as run:
        with stage("Reading"):
            volume, loaded = (
                read_scan(scan),
                atlas_to_fit(atlas, "off" if ALIGNMENTS[alignment] else fusion, atlas_weights),
            )
            scans = Scans.of([volume])
        fit, quality = fitted(loaded, scans)
        tells_tissues = Blends.of(fit.atlas.classes).pure and "" not in fit.atlas.classes.tissues
        tissue_fit = (fit, quality) if tells_tissues else fitted(load_atlas(), scans)
        with stage("Classifying tissues"):
            tissues = TissueMap.of(*tissue_fit)
        result = count_regions(fit, quality, tissue_fit[0], tissues, alignment, threshold)
    return Result(
        result,
        record("regions", [volume], {**atlas_settings(loaded), "threshold": threshold, "alignment": alignment}, run),
    )
