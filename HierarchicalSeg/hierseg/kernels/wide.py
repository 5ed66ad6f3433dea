"""The build of the hottest kernels that suits this processor. Both builds give the same bits."""

import importlib
import importlib.util
from typing import TYPE_CHECKING

from numpy._core._multiarray_umath import __cpu_features__  # type: ignore[import-not-found, unused-ignore]

from hierseg.kernels import patches, warp

if not TYPE_CHECKING and __cpu_features__.get("AVX2") and importlib.util.find_spec("hierseg.kernels.warp_avx2"):
    warp = importlib.import_module("hierseg.kernels.warp_avx2")
    patches = importlib.import_module("hierseg.kernels.patches_avx2")

__all__ = ["patches", "warp"]
