"""Tissue classes."""

from collections.abc import Sequence

from hierseg.api.catalogue import check_options
from hierseg.api.documenting import documented
from hierseg.api.result import Result
from hierseg.core.errors import InputError, NoHeadError
from hierseg.core.run import Progress, session, stage
from hierseg.fit.scans import Scans, on_grid_of
from hierseg.io.images.mask_files import read_mask
from hierseg.io.images.volumes import Source, describe, read_scan
from hierseg.io.models.shipped_atlas import shipped_atlas
from hierseg.methods.tissue.alone import classify_block
from hierseg.methods.tissue.choices import chosen_components, region_on_grid
from hierseg.methods.tissue.segment import TissueChoices, classify_tissues, named_labels
from hierseg.pipeline import options
from hierseg.pipeline.atlases import fitted
from hierseg.pipeline.record import record


@documented
def tissue(
    scan: Source,
    *,
    mask: Source | None = None,
    structure: str | None = None,
    grow_mm: float = options.GROW_MM.default,
    method: str = options.CLASSIFIER.default,
    components: str | Sequence[int] | None = None,
    assignment: str | None = None,
    prior_influence: float = options.PRIOR_INFLUENCE.default,
    no_atlas: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """Classify a region into 1 CSF, 2 grey and 3 white matter by its histogram (Lee et al. 2008).

    Parameters
    ----------
    %(scan)s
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
    %(lee)s

    Examples
    --------
    >>> hierseg.tissue("T1.nii.gz", structure="hippocampus", grow_mm=3).volumes
    """
    check_options(locals())
    if method == "akm" and not no_atlas:
        influence = prior_influence
    else:
        influence = 0
    if mask is not None and structure:
        raise InputError("structure", "both a mask and a structure were given", "Give one of them")
    if no_atlas and structure:
        raise InputError("structure", "only the atlas can find a structure", "Give a mask, or use the atlas")
    counts, owners = chosen_components(method, components, assignment)
    with session(threads, progress) as run:
        with stage("Reading"):
            volume = read_scan(scan)
            atlas = None
            if not no_atlas:
                atlas = shipped_atlas()
            labels = None
            if atlas and structure:
                labels = named_labels(atlas.table, structure)
            region = None
            if mask is not None:
                region = on_grid_of(volume, read_mask(mask))
            scans = Scans.of([volume], denoise=not no_atlas)
        chosen = TissueChoices(method, counts, owners, labels, grow_mm, influence)
        if atlas is None:
            result = classify_block(scans, chosen, region_on_grid(scans, region))
        else:
            try:
                fit, quality = fitted(atlas, scans)
            except NoHeadError as error:
                remedy = "Give an MRI of a head; or, for a block cut out of one, do without the atlas (--no-atlas)"
                raise InputError(error.args[0], error.args[1], remedy) from error
            result = classify_tissues(fit, quality, chosen, region_on_grid(fit.scans, region))
    described_mask = None
    if mask is not None:
        described_mask = describe(mask)
    settings = {
        "classifier": method,
        "mask": described_mask,
        "structure": structure,
        "grow_mm": grow_mm,
    }
    if no_atlas:
        settings["no_atlas"] = True
    return Result(
        result,
        record(
            "tissue",
            [volume],
            settings | {"components": counts, "assignment": assignment, "prior_influence": influence},
            run,
        ),
    )
