"""A quick start for a process that segments one head and then ends. A library must not do this to its caller's process."""

import gc
import importlib
import importlib.util
import sys
from typing import TYPE_CHECKING

from hierseg.cli.memory import reserve_memory
from hierseg.core.run import running
from hierseg.kernels.threads import available_cores, meanwhile

if TYPE_CHECKING:
    from hierseg.atlas.model import AtlasModel

_TURN_SECONDS = 0.0002  # Imports hold Python's lock, and the reader would wait 5 ms for it after each of its steps.


def prepare(method: str, scan: str, threads: int | None, own_atlas: str | None, no_atlas: bool) -> "AtlasModel | None":
    """Import what the method needs, and meanwhile read the atlas in another thread."""
    # This comes first, since a thread that started earlier would get a heap of its own.
    reserve_memory(scan, own_atlas, threads or available_cores())
    gc.disable()  # Imports make many objects, and hardly any garbage.
    usual_turn = sys.getswitchinterval()
    sys.setswitchinterval(_TURN_SECONDS)
    try:
        with running(threads):
            _postpone_numpys_tools()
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


def _postpone_numpys_tools() -> None:
    """SciPy asks NumPy for every one of its parts, which imports them. These slow ones now wait until they are used."""
    import numpy

    for name in ("f2py", "testing"):
        spec = importlib.util.find_spec(f"numpy.{name}")
        if spec and spec.loader and spec.name not in sys.modules:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            sys.modules[spec.name] = vars(numpy)[name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(sys.modules[spec.name])


def _import_nibabel() -> None:
    """Keep it from importing pydicom, which is slow, and which it needs only for a header extension that we never read."""
    if "pydicom" in sys.modules:
        return
    sys.modules["pydicom"] = None  # type: ignore[assignment]
    try:
        importlib.import_module("hierseg.io.images.nifti")
    finally:
        del sys.modules["pydicom"]
