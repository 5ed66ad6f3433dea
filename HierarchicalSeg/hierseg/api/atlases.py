"""Loading and describing atlases."""

import os
from pathlib import Path
from typing import Any

from hierseg.api.documenting import documented
from hierseg.atlas import model
from hierseg.io.files.output import replacing
from hierseg.io.files.paths import PathLike
from hierseg.io.models.atlas_file import VERSION, check_atlas_target, write_atlas
from hierseg.io.models.shipped_atlas import AtlasSource, atlas_from
from hierseg.report.tracings_page import TITLE


class Atlas:
    """A probabilistic atlas, from `build_atlas` or `load_atlas`.

    Examples
    --------
    >>> atlas = hierseg.load_atlas()
    >>> atlas.info["subjects"]
    """

    def __init__(self, atlas: model.AtlasModel) -> None:
        self._model = atlas
        self._tracings_page = ""

    @property
    def warnings(self) -> list[str]:
        """What the builder warned of."""
        return list(self._model.about.get("warnings", []))

    @property
    def names(self) -> dict[int, str]:
        """The name of each label that the atlas can give, by its number."""
        return self._model.table.names

    @property
    def info(self) -> dict[str, Any]:
        """How the atlas was built and what it holds, as `hierseg atlas info` prints it."""
        atlas = self._model
        if atlas.intensities:
            channels = atlas.intensities.label_mean.shape[1]
        else:
            channels = 0
        return {
            **atlas.about,
            "format_version": VERSION,
            "fingerprint": atlas.fingerprint,
            "labels": len(self.names),
            "channels": channels,
            "kept_scans": len(atlas.templates),
            "learnt_correction": atlas.correction is not None,
            "whole_head": atlas.whole_head,
            "weights": {x.name: x.weight for x in atlas.table if x.reported and x.weight != 1},
            "grid": list(atlas.priors.shape),
            "spacing_mm": atlas.priors.spacing_mm,
        }

    @documented
    def save(self, path: PathLike) -> None:
        """Write an .hsatlas file. If the builder warned, NAME.tracings.html beside it shows every tracing on its scan.

        Parameters
        ----------
        path : path
            It may replace an earlier atlas, and no other kind of file.

        Raises
        ------
        %(input_error)s
        """
        check_atlas_target(Path(path))
        with replacing(Path(path)) as staging:
            write_atlas(self._model, staging)
        beside = Path(path).with_suffix(".tracings.html")
        ours = beside.is_file() and f"<title>{TITLE}</title>".encode() in beside.read_bytes()[:500]
        if self._tracings_page and (ours or not os.path.lexists(beside)):
            with replacing(beside) as staging:
                staging.write_text(self._tracings_page, "utf-8", errors="backslashreplace")

    def __repr__(self) -> str:
        return f"<hierseg.Atlas: {len(self.names)} labels>"


AtlasLike = Atlas | PathLike | None


@documented
def load_atlas(path: AtlasLike = None) -> Atlas:
    """Read an atlas.

    Parameters
    ----------
    path : path, optional
        An .hsatlas file. By default it is the shipped whole-head atlas.

    Returns
    -------
    Atlas
        It can be passed to many runs.

    Raises
    ------
    %(input_error)s

    Examples
    --------
    >>> hierseg.load_atlas().names[17]
    """
    if isinstance(path, Atlas):
        return path
    return Atlas(atlas_from(path))


def unwrapped(atlas: AtlasLike) -> AtlasSource:
    """A caller's atlas, as the packages below this one take it."""
    if isinstance(atlas, Atlas):
        return atlas._model
    return atlas
