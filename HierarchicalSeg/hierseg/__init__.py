"""Label the structures of a brain MRI from a probabilistic atlas.

    result = hierseg.label("T1.nii.gz")
    result.save("out")

The names in `__all__` are the public interface. Every module inside the package is private, and may change.
"""

import importlib
from typing import TYPE_CHECKING

from hierseg.core.errors import Cancelled, InputError
from hierseg.core.version import __version__

if TYPE_CHECKING:
    from hierseg.api.atlases import Atlas, load_atlas
    from hierseg.api.batch import Batch, batch
    from hierseg.api.building import build_atlas
    from hierseg.api.exterior import exterior
    from hierseg.api.label import label
    from hierseg.api.measures import compare, measure
    from hierseg.api.norms import build_norms, with_norms
    from hierseg.api.parcellate import Parcellation, parcellate
    from hierseg.api.regions import regions
    from hierseg.api.result import Result
    from hierseg.api.stats import Statistics, stats
    from hierseg.api.tissue import tissue
    from hierseg.api.trees import load_tree, save_tree
    from hierseg.api.tuning import tune_tree
    from hierseg.api.validate import Validation, validate_atlas
    from hierseg.api.visits import Visits, visits
    from hierseg.methods.tree.classifiers import NodeTask

_HOMES = {
    "api.atlases": ("Atlas", "load_atlas"),
    "api.building": ("build_atlas",),
    "api.tuning": ("tune_tree",),
    "api.batch": ("Batch", "batch"),
    "api.label": ("label",),
    "api.measures": ("compare", "measure"),
    "api.norms": ("build_norms", "with_norms"),
    "api.exterior": ("exterior",),
    "api.regions": ("regions",),
    "api.tissue": ("tissue",),
    "api.parcellate": ("Parcellation", "parcellate"),
    "api.result": ("Result",),
    "api.stats": ("Statistics", "stats"),
    "api.trees": ("load_tree", "save_tree"),
    "api.validate": ("Validation", "validate_atlas"),
    "api.visits": ("Visits", "visits"),
    "methods.tree.classifiers": ("NodeTask",),
}
__all__ = [
    "Atlas",
    "Batch",
    "Cancelled",
    "InputError",
    "NodeTask",
    "Parcellation",
    "Result",
    "Statistics",
    "Validation",
    "Visits",
    "__version__",
    "batch",
    "build_atlas",
    "build_norms",
    "compare",
    "exterior",
    "label",
    "load_atlas",
    "load_tree",
    "measure",
    "parcellate",
    "regions",
    "save_tree",
    "stats",
    "tissue",
    "tune_tree",
    "validate_atlas",
    "visits",
    "with_norms",
]


def __getattr__(name: str) -> object:
    """Numpy and the kernels load at first use, so that importing the package costs nothing."""
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"hierseg.{module}"), name)
    raise AttributeError(f"module 'hierseg' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
