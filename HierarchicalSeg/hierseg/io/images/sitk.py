"""Between volumes and SimpleITK, whose images are LPS and indexed k, j, i. SimpleITK is imported only when needed."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from hierseg.core.errors import InputError
from hierseg.core.volume import RAS_TO_LPS, Volume


def is_image(value: object) -> bool:
    return "SimpleITK" in sys.modules and isinstance(value, sys.modules["SimpleITK"].Image)


def from_image(image: Any, source: str) -> Volume:
    """A fourth dimension, or a voxel's components, become the last axis."""
    import SimpleITK as sitk

    size = image.GetDimension()
    if size < 3:
        raise InputError(source, "it is a single slice", "Give a 3-D scan, or the whole folder of a DICOM series")
    data = sitk.GetArrayFromImage(image)
    affine = np.eye(4)
    affine[:3, :3] = np.reshape(image.GetDirection(), (size, size))[:3, :3] * image.GetSpacing()[:3]
    affine[:3, 3] = image.GetOrigin()[:3]
    return Volume(data.transpose(*reversed(range(size)), *range(size, data.ndim)), RAS_TO_LPS @ affine, source)


def to_image(volume: Volume) -> Any:
    import SimpleITK as sitk

    image = sitk.GetImageFromArray(volume.data.transpose(2, 1, 0))
    affine = RAS_TO_LPS @ volume.affine
    image.SetSpacing(volume.spacing_mm.tolist())
    image.SetDirection((affine[:3, :3] / volume.spacing_mm).ravel().tolist())
    image.SetOrigin(affine[:3, 3].tolist())
    return image


def reason(error: Exception) -> str:
    """The last line of an ITK error, without its source file and object address."""
    lines = str(error).strip().splitlines() or [type(error).__name__]
    return re.sub(r"^(ITK |sitk::)?ERROR: (\w+\(\w+\): )?", "", lines[-1].strip()).rstrip(". ")[:200]


@contextmanager
def quiet() -> Iterator[None]:
    """Hide what ITK's C libraries print about a bad file, since we say it in one line ourselves."""
    try:
        kept = os.dup(2)
    except OSError:  # a windowed program has no standard error
        yield
        return
    try:
        with open(os.devnull, "w") as nothing:
            os.dup2(nothing.fileno(), 2)
        yield
    finally:
        os.dup2(kept, 2)
        os.close(kept)
