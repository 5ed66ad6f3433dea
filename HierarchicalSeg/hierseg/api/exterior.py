"""The outline of the cerebrum."""

import os
from collections.abc import Sequence
from pathlib import Path

from hierseg.api.catalogue import check_options
from hierseg.api.documenting import documented
from hierseg.api.result import Result
from hierseg.core.run import Progress, session, stage
from hierseg.fit.scans import Scans
from hierseg.io.images.volumes import Source, read_scan
from hierseg.io.models.shipped_atlas import shipped_atlas
from hierseg.io.tables.landmarks import read_landmarks
from hierseg.methods.exterior.frame import acpc_matrix
from hierseg.methods.exterior.outline import find_exterior, without_fluid_weights
from hierseg.pipeline import options
from hierseg.pipeline.atlases import fitted
from hierseg.pipeline.record import record


@documented
def exterior(
    scan: Source,
    *,
    local: str = options.LOCAL.default,
    level: str = options.LEVEL.default,
    tightness: float = options.TIGHTNESS.default,
    landmarks: str | os.PathLike[str] | Sequence[Sequence[float]] | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """Outline the cerebrum of a T1 scan, as 1 left and 2 right (Worth et al. 1997).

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
    %(worth)s

    Examples
    --------
    >>> hierseg.exterior("T1.nii.gz").image("brain")
    """
    check_options(locals())
    with session(threads, progress) as run:
        with stage("Reading"):
            volume = read_scan(scan)
            points = None
            if landmarks is not None:
                if isinstance(landmarks, str | os.PathLike):
                    landmarks = Path(landmarks)
                points = read_landmarks(landmarks)
            if points is not None:
                acpc_matrix(points)
            atlas, scans = without_fluid_weights(shipped_atlas()), Scans.of([volume])
        result = find_exterior(*fitted(atlas, scans), local, tightness, points, level)
    recorded_points = None
    if points is not None:
        recorded_points = points.tolist()
    settings = {"local": local, "tightness": tightness, "landmarks": recorded_points}
    if level != options.LEVEL.default:
        settings["level"] = level
    return Result(result, record("exterior", [volume], settings, run))
