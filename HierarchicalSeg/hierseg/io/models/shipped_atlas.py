"""The whole-head atlas. It is read once in a process, and keeps what runs derive from it.

The command line reads it while Python imports the rest. So nothing that this file imports may load `scipy.ndimage`, which is slow.
"""

from dataclasses import replace
from functools import cache

from hierseg.atlas.model import AtlasModel
from hierseg.io.models import resources
from hierseg.io.models.atlas_file import read_atlas


@cache
def shipped_atlas() -> AtlasModel:
    return replace(read_atlas(resources.shipped_atlas()), source="shipped")
