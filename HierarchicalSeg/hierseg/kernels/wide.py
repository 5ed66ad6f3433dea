"""The build of the hottest kernels that suits this processor. Both builds give the same bits."""

import importlib
import importlib.util
from typing import TYPE_CHECKING

from numpy._core._multiarray_umath import __cpu_features__  # type: ignore[import-not-found, unused-ignore]

__all__ = ["convolve", "denoise", "elastic", "image", "information", "patches", "warp"]

if not TYPE_CHECKING and __cpu_features__.get("AVX2") and importlib.util.find_spec("hierseg.kernels.warp_avx2"):
    convolve, denoise, elastic, image, information, patches, warp = (
        importlib.import_module(f"hierseg.kernels.{name}_avx2") for name in __all__
    )
else:
    from hierseg.kernels import convolve, denoise, elastic, image, information, patches, warp
