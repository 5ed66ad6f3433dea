"""The frames of DICOM files: where each lies, what it shows, and its pixels."""

import gzip
import io
import re
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pydicom

from hierseg.core.errors import InputError
from hierseg.io.files.paths import folder_for_itk

_PARTS = {"P": "phase", "PHASE": "phase", "R": "real", "REAL": "real", "I": "imaginary", "IMAGINARY": "imaginary"}
_RESCALING = ("RescaleSlope", "RescaleIntercept", "SharedFunctionalGroupsSequence", "PerFrameFunctionalGroupsSequence")


@dataclass(frozen=True, eq=False)
class Frame:
    file: Path
    index: int  # within the file
    instance: str
    series: str
    series_number: str
    description: str
    modality: str
    position: np.ndarray  # of the first pixel, in LPS millimetres
    axes: np.ndarray  # (2, 3) the steps to the next column and to the next row
    size: tuple[int, int]  # columns, rows
    part: str  # "magnitude", "phase", "real" or "imaginary"
    kind: tuple[str, ...]  # the image type
    echo: tuple[str, ...]  # the echo's number and time, and the inversion time
    repeat: tuple[str, ...]  # what tells repeated acquisitions apart
    slope: float
    intercept: float


def _opened(path: Path) -> BinaryIO:
    if path.suffix.lower() == ".gz":
        return gzip.open(path)  # type: ignore[return-value]
    return path.open("rb")


def is_dicom(path: Path) -> bool:
    try:
        with _opened(path) as file:
            start = file.read(132)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        return False
    return start[128:] == b"DICM" or start[:2] + start[3:4] == b"\x08\x00\x00"  # old files have no preamble


def _dataset(path: Path, pixels: bool) -> Any:
    with _opened(path) as file:
        return pydicom.dcmread(file, stop_before_pixels=not pixels, force=True)


def frames_of(path: Path) -> tuple[str | None, list[Frame]]:
    """The series of a file that holds an image, and those of its frames that have a position. A screenshot has none."""
    with warnings.catch_warnings(action="ignore"):
        dataset = _dataset(path, pixels=False)
        if "Rows" not in dataset:
            return None, []
        return str(dataset.get("SeriesInstanceUID", "")), list(_frames(path, dataset))


def _frames(path: Path, dataset: Any) -> Iterator[Frame]:
    count, each = int(dataset.get("NumberOfFrames") or 1), dataset.get("PerFrameFunctionalGroupsSequence") or []
    shared = list(dataset.get("SharedFunctionalGroupsSequence") or [])
    if count > 1 and len(each) != count:  # no frame has a position of its own
        return
    for index in range(count):
        groups = [*each[index : index + 1], *shared]

        def field(sequence: str, name: str, groups: list[Any] = groups) -> Any:
            """From the frame's own functional groups, else the shared ones, else the file."""
            items = [group.get(sequence)[0] for group in groups if group.get(sequence)]
            return next((v for item in (*items, dataset) if (v := item.get(name)) not in (None, "")), None)

        position, spacing = (
            field("PlanePositionSequence", "ImagePositionPatient"),
            field("PixelMeasuresSequence", "PixelSpacing"),
        )
        orientation = field("PlaneOrientationSequence", "ImageOrientationPatient")
        if not (position and spacing and orientation):
            continue
        kind = field("MRImageFrameTypeSequence", "FrameType") or dataset.get("ImageType") or ()
        if isinstance(kind, str):
            kind = [kind]
        kind = tuple(str(word).upper() for word in kind)
        words = (str(field("MRImageFrameTypeSequence", "ComplexImageComponent")), *kind[2:])
        echo = dataset.get("EchoNumbers"), field("MREchoSequence", "EffectiveEchoTime") or dataset.get("EchoTime")
        repeat = (
            field("FrameContentSequence", "StackID"),
            field("FrameContentSequence", "TemporalPositionIndex") or dataset.get("TemporalPositionIdentifier"),
            dataset.get("AcquisitionNumber"),
        )
        yield Frame(
            file=path,
            index=index,
            instance=str(dataset.get("SOPInstanceUID") or path),
            series=str(dataset.get("SeriesInstanceUID", "")),
            series_number=re.sub(r"\D", "", str(dataset.get("SeriesNumber") or "")),
            description=str(
                dataset.get("SeriesDescription") or dataset.get("ProtocolName") or "no description"
            ).strip(),
            modality=str(dataset.get("Modality", "")),
            position=np.array(position, float).reshape(3),
            axes=np.array(orientation, float).reshape(2, 3) * np.array(spacing, float)[::-1, None],
            size=(int(dataset.Columns), int(dataset.Rows)),
            part=next((_PARTS[word] for word in words if word in _PARTS), "magnitude"),
            kind=kind,
            echo=tuple(str(value) for value in (*echo, dataset.get("InversionTime"))),
            repeat=tuple(map(str, repeat)),
            slope=float(field("PixelValueTransformationSequence", "RescaleSlope") or 1),
            intercept=float(field("PixelValueTransformationSequence", "RescaleIntercept") or 0),
        )


def stored_pixels(path: Path) -> np.ndarray:
    """(frames, rows, columns), before any rescaling. High values are bright, as a viewer shows them."""
    with warnings.catch_warnings(action="ignore"):
        dataset = _dataset(path, pixels=True)
        if "TransferSyntaxUID" not in dataset.file_meta:
            dataset.file_meta.TransferSyntaxUID = pydicom.uid.ImplicitVRLittleEndian
        if inverted := dataset.get("PhotometricInterpretation") == "MONOCHROME1":
            dataset.PhotometricInterpretation = "MONOCHROME2"  # so that neither decoder inverts them
        try:
            if dataset.file_meta.TransferSyntaxUID.is_compressed:
                pixels = _by_gdcm(dataset)
            else:
                pixels = dataset.pixel_array
            pixels = pixels.reshape(int(dataset.get("NumberOfFrames") or 1), dataset.Rows, dataset.Columns, -1)
        except (ValueError, AttributeError, RuntimeError, NotImplementedError) as error:
            cause = "its pixels are cut short, damaged or packed in an unknown way"
            raise InputError(path, cause, "Export the series again, without compression") from error
    if (pixels != pixels[..., :1]).any():
        raise InputError(path, "its pixels are colours", "Give a magnitude image")
    if inverted:
        if dataset.PixelRepresentation:
            brightest = -1
        else:
            brightest = 2**dataset.BitsStored - 1
        return brightest - pixels[..., 0].astype(np.int64)
    return pixels[..., 0]


def _by_gdcm(dataset: Any) -> np.ndarray:
    """ITK brings the JPEG decoders that pydicom lacks. It gets the pixels alone, so that it rescales nothing."""
    import SimpleITK as sitk

    from hierseg.io.images.sitk import quiet

    for name in _RESCALING:
        dataset.pop(name, None)
    content = io.BytesIO()
    dataset.save_as(content)
    with folder_for_itk() as folder, quiet():
        Path(folder, "pixels.dcm").write_bytes(content.getvalue())
        return np.asarray(
            sitk.GetArrayFromImage(sitk.ReadImage(str(Path(folder, "pixels.dcm")), imageIO="GDCMImageIO"))
        )
