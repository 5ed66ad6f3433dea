"""A quick start for a process that segments one head and then ends. A library must not do this to its caller's process."""

import gc
import importlib
import sys
from types import ModuleType
from typing import TYPE_CHECKING

from hierseg.cli.memory import reserve_memory
from hierseg.core.run import running
from hierseg.kernels.threads import available_cores, meanwhile

if TYPE_CHECKING:
    from hierseg.atlas.model import AtlasModel

_TURN_SECONDS = 0.0002  # Imports hold Python's lock, and the reader would wait 5 ms for it after each of its steps.
# scipy.ndimage would import these slow parts of two packages, which a run seldom uses.
_SELDOM_USED = ("numpy", "f2py"), ("numpy", "testing"), ("scipy", "special")


def prepare(method: str, scan: str, threads: int | None, own_atlas: str | None, no_atlas: bool) -> "AtlasModel | None":
    """Import what the method needs, and meanwhile read the atlas in another thread."""
    # This comes first, since a thread that started earlier would get a heap of its own.
    reserve_memory(scan, own_atlas, threads or available_cores())
    gc.disable()  # Imports make many objects, and hardly any garbage.
    usual_turn = sys.getswitchinterval()
    sys.setswitchinterval(_TURN_SECONDS)
    try:
        with running(threads):
            for package, name in _SELDOM_USED:
                _postpone(package, name)
            from hierseg.io.models.shipped_atlas import atlas_from

            def read() -> "AtlasModel | None":
                if no_atlas:
                    return None
                atlas = atlas_from(own_atlas)
                _ = atlas.class_priors
                return atlas

            coming = meanwhile(read)
            importlib.import_module("hierseg.cli.commands")
            _import_nibabel()
            getattr(importlib.import_module("hierseg"), method)
            return coming()
    finally:
        sys.setswitchinterval(usual_turn)
        gc.freeze()
        gc.enable()


def _postpone(package: str, name: str) -> None:
    """Put a stand-in for a part into its package. It imports that part when something is first asked of it."""
    stand_in = ModuleType(f"{package}.{name}")
    vars(stand_in)["__getattr__"] = lambda wanted: getattr(importlib.import_module(stand_in.__name__), wanted)
    vars(importlib.import_module(package)).setdefault(name, stand_in)


def _import_nibabel() -> None:
    """Keep it from importing pydicom, which is slow, and which it needs only for a header extension that we never read."""
    if "pydicom" in sys.modules:
        return
    sys.modules["pydicom"] = None  # type: ignore[assignment]
    try:
        importlib.import_module("hierseg.io.images.nifti")
    finally:
        del sys.modules["pydicom"]
