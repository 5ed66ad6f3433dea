"""The build of the hottest kernels that suits this processor. All builds give the same bits."""

import importlib
import importlib.util
from typing import TYPE_CHECKING

from numpy._core._multiarray_umath import __cpu_features__  # type: ignore[import-not-found, unused-ignore]

__all__ = ["blend", "convolve", "denoise", "elastic", "grids", "icm", "image", "information", "patches", "warp"]

_SUFFIXES = {"_avx512": "AVX512_SKX", "_avx2": "AVX2"}  # with NumPy's name for what each needs


def builds(kernel: str) -> list[str]:
    """The modules of a kernel that this processor can run, widest first. The last is the plain build."""
    wide = [f"hierseg.kernels.{kernel}{suffix}" for suffix, needs in _SUFFIXES.items() if __cpu_features__.get(needs)]
    return [*filter(importlib.util.find_spec, wide), f"hierseg.kernels.{kernel}"]


if TYPE_CHECKING:
    from hierseg.kernels import blend, convolve, denoise, elastic, grids, icm, image, information, patches, warp
else:
    blend, convolve, denoise, elastic, grids, icm, image, information, patches, warp = (
        importlib.import_module(builds(kernel)[0]) for kernel in __all__
    )
