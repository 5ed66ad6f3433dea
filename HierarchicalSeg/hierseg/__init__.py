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
    from hierseg.api.atlases import Atlas, build_atlas, load_atlas
    from hierseg.api.label import label
    from hierseg.api.measures import compare
    from hierseg.api.result import Result

_HOMES = {
    "Atlas": "atlases",
    "build_atlas": "atlases",
    "load_atlas": "atlases",
    "label": "label",
    "compare": "measures",
    "Result": "result",
}
__all__ = ["Atlas", "Cancelled", "InputError", "Result", "__version__", "build_atlas", "compare", "label", "load_atlas"]


def __getattr__(name: str) -> object:
    """Numpy and the kernels load at first use, so that importing the package costs nothing."""
    if name not in _HOMES:
        raise AttributeError(f"module 'hierseg' has no attribute {name!r}")
    return getattr(importlib.import_module(f"hierseg.api.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
