"""Building norms from a batch, and setting one person's volumes against them."""

import copy
from pathlib import Path

from hierseg.api.documenting import documented
from hierseg.api.result import Result
from hierseg.core.run import session
from hierseg.io.files.paths import PathLike
from hierseg.study.norms.building import norms_of_batch
from hierseg.study.norms.scoring import scored
from hierseg.study.norms.stored import (
    write_norms,
)


@documented
def build_norms(batch: PathLike, path: PathLike, *, add: bool = False) -> int:
    """Write norms from a batch's results.

    Parameters
    ----------
    batch : path
        The folder of a batch. Age and sex come from the columns "age" and "sex" of its volumes.csv.
    path : path
        The file to write.
    add : bool
        Add the subjects to the norms that are already at `path`.

    Returns
    -------
    int
        How many people the norms now hold.

    Raises
    ------
    %(input_error)s

    Examples
    --------
    >>> hierseg.build_norms("results", "norms.json")
    """
    with session(1, None):
        norms = norms_of_batch(Path(batch), Path(path), add)
        write_norms(norms, Path(path))
    return len(norms.people)


@documented
def with_norms(result: Result, norms: PathLike, *, age: float | None = None, sex: str | None = None) -> Result:
    """Give each volume, thickness, area and lesion count of a result a z-score and a percentile.

    Parameters
    ----------
    result : Result
        Made with the same method, atlas and settings as the norms.
    norms : path
        A file from `build_norms`.
    age : float, optional
        In years.
    sex : {"F", "M"}, optional
        Needed if the norms use it.

    Returns
    -------
    Result
        A copy, with the scores in its tables and its report.

    Raises
    ------
    %(input_error)s

    Examples
    --------
    >>> result = hierseg.label("T1.nii.gz")
    >>> hierseg.with_norms(result, "norms.json", age=71, sex="F").save("out")
    """
    new = copy.copy(result)
    with session(1, None) as run:
        new._segmentation, about = scored(
            result._segmentation, result._record, getattr(result, "tree", None), norms, age, sex
        )
    new._record = result._record | {
        "warnings": result.warnings + run.warnings,
        "settings": result._record["settings"] | {"norms": about},
    }
    return new
