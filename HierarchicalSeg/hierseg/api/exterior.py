"""The outline of the cerebrum."""

import os
from collections.abc import Sequence
from pathlib import Path

from hierseg.api.atlases import fitted, load_atlas
from hierseg.api.result import Result
from hierseg.api.session import check_choice, check_range, record, session
from hierseg.core.run import Progress, stage
from hierseg.fit.scans import Scans
from hierseg.io.landmarks import read_landmarks
from hierseg.io.volumes import Source, read_scan
from hierseg.methods.exterior.frame import acpc_matrix
from hierseg.methods.exterior.outline import find_exterior
from hierseg.methods.exterior.thresholds import LEVELS, LOCALITIES


def exterior(
    scan: Source,
    *,
    local: str = "field",
    level: str = "tightened",
    tightness: float = 0.0,
    landmarks: str | os.PathLike[str] | Sequence[Sequence[float]] | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """Outline the cerebrum of a T1 scan, as 1 left and 2 right (Worth et al. 1997).

    Parameters
    ----------
    scan : path or SimpleITK image
        An MRI of a head.
    local : {"field", "hemisphere", "slice", "global"}
        How the threshold follows a drift in brightness.
    level : {"tightened", "choroid"}
        The second is the paper's threshold, the intensity of the choroid plexus. The first raises it, to keep narrow
        sulci outside.
    tightness : float
        From -1 (loose) to 1 (tight).
    landmarks : path or three points, optional
        AC, PC and a midline point above them, in RAS millimetres or as a markups file. By default the atlas gives them.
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
    >>> hierseg.exterior("T1.nii.gz").image("brain")
    """
    check_choice("local", local, LOCALITIES)
    check_choice("level", level, LEVELS)
    check_range("tightness", tightness, -1, 1)
    with session(threads, progress) as run:
        with stage("Reading"):
            volume = read_scan(scan)
            points = (
                None
                if landmarks is None
                else read_landmarks(Path(landmarks) if isinstance(landmarks, str | os.PathLike) else landmarks)
            )
            if points is not None:
                acpc_matrix(points)
            atlas, scans = load_atlas(), Scans.of([volume])
        result = find_exterior(*fitted(atlas, scans), local, tightness, points, level)
    settings = {"local": local, "tightness": tightness, "landmarks": None if points is None else points.tolist()}
    settings |= {} if level == "tightened" else {"level": level}
    return Result(result, record("exterior", [volume], settings, run))
