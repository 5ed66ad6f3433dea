"""Tissue classes."""

import re
from collections.abc import Sequence

import numpy as np

from hierseg.api import options
from hierseg.api.atlases import fitted, load_atlas
from hierseg.api.catalogue import check_options
from hierseg.api.documenting import documented
from hierseg.api.result import Result
from hierseg.api.session import record, session
from hierseg.core.errors import InputError, NoHeadError
from hierseg.core.run import Progress, stage, warn
from hierseg.core.volume import Volume
from hierseg.fit.scans import Scans, on_grid_of
from hierseg.io.mask_files import read_mask
from hierseg.io.volumes import Source, describe, read_scan
from hierseg.methods.tissue.akm import MOST_COMPONENTS
from hierseg.methods.tissue.alone import classify_block
from hierseg.methods.tissue.segment import TissueSettings, classify_tissues, named_labels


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
    influence = prior_influence if method == "akm" and not no_atlas else 0
    if mask is not None and structure:
        raise InputError("structure", "both a mask and a structure were given", "Give one of them")
    if no_atlas and structure:
        raise InputError("structure", "only the atlas can find a structure", "Give a mask, or use the atlas")
    counts, owners = _overrides(method, components, assignment)
    with session(threads, progress) as run:
        with stage("Reading"):
            volume, atlas = read_scan(scan), None if no_atlas else load_atlas()
            labels = named_labels(atlas._model.table, structure) if atlas and structure else None
            region = None if mask is None else on_grid_of(volume, read_mask(mask))
            scans = Scans.of([volume], denoise=False)
        chosen = TissueSettings(method, counts, owners, labels, grow_mm, influence)
        if atlas is None:
            result = classify_block(scans, chosen, _on_grid(scans, region))
        else:
            try:
                fit, quality = fitted(atlas, scans)
            except NoHeadError as error:
                remedy = "Give an MRI of a head; or, for a block cut out of one, do without the atlas (--no-atlas)"
                raise InputError(error.args[0], error.args[1], remedy) from error
            result = classify_tissues(fit, quality, chosen, _on_grid(fit.scans, region))
    settings = {
        "classifier": method,
        "mask": None if mask is None else describe(mask),
        "structure": structure,
        "grow_mm": grow_mm,
    } | ({"no_atlas": True} if no_atlas else {})
    return Result(
        result,
        record(
            "tissue",
            [volume],
            settings | {"components": counts, "assignment": assignment, "prior_influence": influence},
            run,
        ),
    )


def _on_grid(scans: Scans, region: Volume | None) -> np.ndarray | None:
    if region is None:
        return None
    on_grid = scans.grid.take_labels(region) > 0
    share = on_grid.sum() * scans.grid.factors.prod() / np.count_nonzero(region.data)
    if not on_grid.any():
        raise InputError(region.source, "the mask misses the brain", "Give a mask drawn on this scan")
    if share < 0.9:
        warn(f"{1 - share:.0%} of the mask {region.source} lies far outside the brain, and was left unlabelled.")
    return on_grid


def _overrides(
    method: str, components: str | Sequence[int] | None, assignment: str | None
) -> tuple[list[int] | None, list[int] | None]:
    if (components or assignment) and (method != "akm" or (components and assignment)):
        raise InputError(
            "components", "it goes with the akm method, and not together with an assignment", "Give one of the two"
        )
    if assignment:
        if not re.fullmatch(rf"[CGW]{{1,{MOST_COMPONENTS}}}", assignment.upper()) or re.search(
            r"(.)(?!\1).+\1", assignment.upper()
        ):
            remedy = f'Give up to {MOST_COMPONENTS} of C, G and W, each tissue in one run, as in "CCGGW"'
            raise InputError("assignment", f'"{assignment}" is not an assignment', remedy)
        return None, ["CGW".index(letter) for letter in assignment.upper()]
    if not components:
        return None, None
    words = re.split(r"[\s,;]+", components.strip()) if isinstance(components, str) else [str(n) for n in components]
    if (
        len(words) != 3
        or not all(word.isdecimal() for word in words)
        or not 0 < sum(map(int, words)) <= MOST_COMPONENTS
    ):
        raise InputError(
            "components",
            f'"{components}" is not three counts',
            f'Give those of CSF, grey and white, as in "2,3,2", up to {MOST_COMPONENTS} in all',
        )
    return [int(word) for word in words], None
