"""Reading and writing volumes, whatever their format."""

import gzip
import importlib.util
import math
import os
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hierseg.core.errors import InputError
from hierseg.core.run import warn
from hierseg.core.volume import Told, Volume
from hierseg.io.files.checks import STACK_CHOICE, check_file, check_size
from hierseg.io.files.paths import reachable, read_by_itk, written_by_itk
from hierseg.io.images import sitk as bridge
from hierseg.io.images.contrast_hints import contrast_of_name
from hierseg.io.images.other_formats import refuse_known_format

Source = str | os.PathLike[str] | Any
"""A path, a SimpleITK image or a nibabel image."""

_BY_NIBABEL = (".nii", ".hdr", ".img", ".mgz", ".mgh")
_ITK_READERS = {".nrrd": "Nrrd", ".nhdr": "Nrrd", ".mha": "Meta", ".mhd": "Meta", ".nii": "Nifti"}
_FORMATS = "a NIfTI, Analyze, NRRD, MetaImage or MGZ file, or a DICOM folder"


def _has_nibabel() -> bool:
    """Slicer does not bring it. There, ITK reads and writes NIfTI."""
    return importlib.util.find_spec("nibabel") is not None


def describe(source: Source) -> str:
    if bridge.is_image(source) or _is_nibabel_image(source):
        return "image in memory"
    if isinstance(source, Volume):
        return source.source
    return str(source)


def _is_nibabel_image(source: Source) -> bool:
    return "nibabel" in sys.modules and isinstance(source, sys.modules["nibabel"].spatialimages.SpatialImage)


def read_series(source: Source) -> Volume:
    """A volume with its frames, if it has more than one, along a fourth axis."""
    if isinstance(source, Volume):
        volume = source
    elif bridge.is_image(source):
        volume = bridge.from_image(source, describe(source))
    elif _is_nibabel_image(source):
        from hierseg.io.images import nifti

        volume = nifti.from_image(source, describe(source))
    elif isinstance(source, str | os.PathLike):
        volume = _read_path(reachable(Path(source)))
    else:
        raise InputError(type(source).__name__, "this is not a scan", "Give a path, or a SimpleITK or nibabel image")
    data = volume.data
    if data.dtype.names and all(np.array_equal(data[name], data["R"]) for name in "GB"):
        data = data["R"]
    if data.dtype.kind not in "iufb":
        raise InputError(volume.source, "its voxels are colours or complex numbers", "Give a magnitude image")
    if data.ndim < 3 or min(data.shape[:3]) < 2:
        raise InputError(
            volume.source, "it is a single slice", "Give a 3-D scan, or the whole folder of a DICOM series"
        )
    if not np.isfinite(volume.affine).all() or not volume.voxel_mm3 > 0.05 * volume.spacing_mm.prod():
        raise InputError(
            volume.source, "its header gives no usable voxel size or axes", "Convert it again from the original"
        )
    frames = math.prod(data.shape[3:])
    if frames > 1:
        return replace(volume, data=data.reshape(*data.shape[:3], frames))
    return replace(volume, data=data.reshape(data.shape[:3]))


def read_volume(source: Source) -> Volume:
    volume = read_series(source)
    if volume.data.shape[3:] in ((3,), (4,)) and (volume.data[..., 1:3] == volume.data[..., :1]).all():
        return volume.like(volume.data[..., 0])  # a grey scan that was saved in colour
    if volume.data.ndim > 3:
        cause = f"it is a 4-D series or a vector image, with {volume.data.shape[3]} values for each voxel"
        raise InputError(volume.source, cause, "Give a single 3-D anatomical volume")
    return volume


def read_scan(source: Source) -> Volume:
    """A volume that could show a head."""
    volume = read_volume(source)
    extent = volume.spacing_mm * volume.data.shape
    if min(volume.data.shape) < 4 or extent.max() < 20 or extent.max() > 1200:
        size = " x ".join(f"{mm:.3g}" for mm in extent)
        raise InputError(volume.source, f"it spans {size} mm, which is no head", "Check the voxel size in its header")
    if isinstance(source, str | os.PathLike) and not volume.told.contrast:
        return replace(volume, told=Told(contrast_of_name(Path(source).name)))
    return volume


def read_labels(source: Source) -> Volume:
    """A volume of whole numbers, none below 0."""
    volume = read_volume(source)
    data = volume.data
    if data.dtype.kind == "f":
        data = np.rint(np.nan_to_num(data))
        if not (np.abs(data - np.nan_to_num(volume.data)).max() < 0.01 and np.abs(data).max() < 2**31):
            cause = "it holds fractions, so it is an image or an interpolated label map"
            raise InputError(volume.source, cause, "Give a label map, resampled only by nearest neighbour")
    if data.min() < 0 or data.max() >= 2**31:
        raise InputError(volume.source, "it holds negative or huge values", "Give a label map with numbers from 0 up")
    if data.dtype.kind in "iu" and data.itemsize < 8:
        whole = data
    else:
        whole = data.astype(np.int32)
    return volume.like(whole)


def _read_path(path: Path) -> Volume:
    chosen = None
    if not os.path.exists(path):
        chosen = STACK_CHOICE.fullmatch(path.name)
    if chosen:
        source = path.parent
    else:
        source = path
    ending = Path(path.name.lower().removesuffix(".gz")).suffix
    try:
        if not os.path.isdir(source):
            check_file(source, _FORMATS)
        if ending in _BY_NIBABEL and source.is_file() and _has_nibabel():
            from hierseg.io.images import nifti

            return nifti.read(path, ending)
        if source.is_dir() or ending not in _ITK_READERS:
            from hierseg.io.dicom import frames as dicom_frames
            from hierseg.io.dicom import volume as dicom

            if source.is_dir() or dicom_frames.is_dicom(source):
                is_index = source.name.upper() == "DICOMDIR" and source.is_file()
                if is_index:
                    readable = source.parent
                else:
                    readable = source
                series = None
                if chosen:
                    series = chosen[1]
                return dicom.read(readable, series)
            check_file(path, _FORMATS)
            refuse_known_format(path, ending)
        with bridge.quiet():
            return _read_by_itk(path, ending)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the readers raise many types for a damaged file
        cause = f"it is damaged, cut short or of an unknown format ({bridge.reason(error)})"
        raise InputError(path, cause, f"Copy it again, or give {_FORMATS}") from error


def _read_by_itk(path: Path, ending: str) -> Volume:
    import SimpleITK as sitk

    reader = sitk.ImageFileReader()
    if ending in _ITK_READERS:
        reader.SetImageIO(_ITK_READERS[ending] + "ImageIO")
    with read_by_itk(path) as file:
        reader.SetFileName(str(file))
        reader.ReadImageInformation()
        voxels = math.prod(reader.GetSize()) * reader.GetNumberOfComponents()
        check_size(path, voxels)
        if ending == ".nii":  # ITK fills a NIfTI file that was cut short with zeros
            needed = float(reader.GetMetaData("vox_offset")) + voxels * int(reader.GetMetaData("bitpix")) // 8
            opener: Callable[..., Any] = open
            if path.suffix.lower() == ".gz":
                opener = gzip.open
            with opener(path, "rb") as stream:
                if stream.seek(0, os.SEEK_END) < needed:
                    raise EOFError("the voxels end early")
        if ending not in _ITK_READERS:
            warn(f"The format of {path} may not tell left from right, or the voxel size. Check both in the result.")
        return bridge.from_image(reader.Execute(), str(path))


def write_volume(volume: Volume, path: Path) -> None:
    """As compressed NIfTI."""
    if _has_nibabel():
        from hierseg.io.images import nifti

        nifti.write(volume, path)
        return
    import SimpleITK as sitk

    try:
        with written_by_itk(path) as file:
            sitk.WriteImage(bridge.to_image(volume), str(file), True, 1)
    except RuntimeError as error:
        raise OSError(bridge.reason(error)) from error
