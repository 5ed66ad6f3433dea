"""A folder of DICOM files, through GDCM. FOLDER/#2 names the second series of a folder that holds several."""

import math
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from hierseg.core.errors import InputError
from hierseg.core.volume import RAS_TO_LPS, Volume
from hierseg.io.checks import check_size
from hierseg.io.sitk import from_image


def read(folder: Path, choice: int | None) -> Volume:
    files = _choose(folder, choice)
    if len(files) == 1:
        return from_image(sitk.ReadImage(files[0], imageIO="GDCMImageIO"), str(folder))
    headers = [_header(file) for file in files]
    check_size(folder, math.prod(headers[0].GetSize()) * len(files))
    origins = np.array([header.GetOrigin() for header in headers])
    _check_spacing(folder, files, origins)
    reader = sitk.ImageSeriesReader()
    reader.SetFileNames(files)
    reader.SetOutputPixelType(sitk.sitkFloat32)  # each slice may have its own slope
    volume = from_image(reader.Execute(), str(folder))
    volume.affine[:3, 2] = RAS_TO_LPS[:3, :3] @ (origins[-1] - origins[0]) / (len(files) - 1)  # slices may be sheared
    return volume


def _header(file: str) -> sitk.ImageFileReader:
    reader = sitk.ImageFileReader()
    reader.SetImageIO("GDCMImageIO")
    reader.SetFileName(file)
    reader.ReadImageInformation()
    return reader


def _choose(folder: Path, choice: int | None) -> list[str]:
    found = sitk.ImageSeriesReader.GetGDCMSeriesIDs(str(folder))
    series = [list(sitk.ImageSeriesReader.GetGDCMSeriesFileNames(str(folder), uid)) for uid in sorted(found)]
    if not series:
        raise InputError(folder, "the folder holds no DICOM images", "Give the folder of one series, or a volume file")
    if choice is None and len(series) == 1:
        return series[0]
    if choice is not None and 1 <= choice <= len(series):
        return series[choice - 1]
    listing = []
    for number, files in enumerate(series, 1):
        header = _header(files[0])
        name = header.GetMetaData("0008|103e").strip() if header.HasMetaDataKey("0008|103e") else "no description"
        listing.append(f"#{number} {name} ({len(files)} files)")
    raise InputError(
        folder, f"it holds {len(series)} series: {'; '.join(listing)}", f'Choose one, as in "{folder / "#1"}"'
    )


def _check_spacing(folder: Path, files: list[str], origins: np.ndarray) -> None:
    gaps = np.linalg.norm(np.diff(origins, axis=0), axis=1)
    if gaps.min() < 1e-3:
        cause = "several images share a position, so it is a 4-D series or holds copies"
        raise InputError(folder, cause, "Give a single anatomical volume")
    usual = float(np.median(gaps))
    odd = np.flatnonzero(np.abs(gaps - usual) > 0.2 * usual)
    if len(odd):
        at = int(odd[0])
        between = f"between {Path(files[at]).name} and {Path(files[at + 1]).name}"
        cause = f"slice {at + 2} is missing, {between} ({gaps[at]:.3g} mm apart, not {usual:.3g})"
        raise InputError(folder, cause, "Export the series again")
