"""The whole-head atlas, or the one that is given in its place. The first is read once in a process, and keeps what runs derive from it.

The command line reads an atlas while Python imports the rest. So nothing that this file imports may load `scipy.ndimage`, which is slow.
"""

from dataclasses import replace
from functools import cache
from pathlib import Path

from hierseg.atlas.model import AtlasModel
from hierseg.io.files.paths import PathLike
from hierseg.io.models import resources
from hierseg.io.models.atlas_file import read_atlas

AtlasSource = AtlasModel | PathLike | None
"""None stands for the shipped whole-head atlas."""


@cache
def shipped_atlas() -> AtlasModel:
    return replace(read_atlas(resources.shipped_atlas()), source="shipped")


def atlas_from(source: AtlasSource) -> AtlasModel:
    if source is None:
        return shipped_atlas()
    if isinstance(source, AtlasModel):
        return source
    return read_atlas(Path(source))
