"""NIfTI and MGZ through nibabel, which reads the headers that ITK refuses."""

import gzip
import io
import logging
import math
from contextlib import ExitStack
from pathlib import Path
from typing import Any, BinaryIO

import nibabel
import numpy as np

from hierseg.core.errors import InputError
from hierseg.core.run import warn
from hierseg.core.volume import Volume
from hierseg.io.files.checks import check_size
from hierseg.io.files.deflate import gzipped

_MM_PER_UNIT = {1: 1000.0, 3: 0.001}  # by NIfTI's codes for metres and microns
_PLACEMENT = (
    "qform_code", "sform_code", "quatern_b", "quatern_c", "quatern_d", "qoffset_x", "qoffset_y", "qoffset_z",
    "srow_x", "srow_y", "srow_z", "pixdim", "xyzt_units",
)  # fmt: skip

logging.getLogger("nibabel.global").addFilter(lambda record: record.levelno >= logging.CRITICAL)


def _open(path: Path, stack: ExitStack) -> BinaryIO:
    """The file's content, unpacked if it is packed, whatever its name says."""
    stream = stack.enter_context(path.open("rb"))
    if stream.peek(2)[:2] == b"\x1f\x8b":
        return stack.enter_context(gzip.open(stream))  # type: ignore[return-value]
    return stream


def _stem(path: Path) -> str:
    return path.name[: path.name.lower().removesuffix(".gz").rfind(".")]


def _partner(path: Path, ending: str) -> Path:
    stem = _stem(path)
    names = [stem + ending, stem + ending.upper(), f"{stem}{ending}.gz", f"{stem}{ending}.gz".upper()]
    found = next((path.with_name(name) for name in names if path.with_name(name).is_file()), None)
    if found is None:
        raise InputError(path, f"its {ending} file is missing", "Keep the .hdr and .img files together")
    return found


def read(path: Path, ending: str) -> Volume:
    with ExitStack() as stack:
        pair = ending in (".hdr", ".img")
        if pair:
            image_path = _partner(path, ".img")
        else:
            image_path = path
        streams = {"image": _open(image_path, stack)}
        if pair:
            streams["header"] = _open(_partner(path, ".hdr"), stack)
        kind = _image_class(streams.get("header", streams["image"]), ending)
        placed = True
        if kind is nibabel.Spm2AnalyzeImage:
            beside = [path.with_name(_stem(path) + suffix) for suffix in (".mat", ".MAT")]
            placed = any(file.is_file() for file in beside)
            streams["mat"] = io.BytesIO(next((file.read_bytes() for file in beside if file.is_file()), b""))
        image = kind.from_file_map(kind.make_file_map(streams), mmap=False)
        check_size(path, math.prod(int(n) for n in image.shape))
        volume = from_image(image, str(path))
        streams["image"].read(1 << 20)  # reaching the end makes gzip check its sum
    if not placed:
        warn(
            f"{path} is an Analyze file with no .mat file, so it cannot tell left from right. Check the sides in the result."
        )
    return volume


def from_image(image: Any, source: str) -> Volume:
    data = np.asanyarray(image.dataobj)
    if not data.dtype.isnative:
        data = data.astype(data.dtype.newbyteorder("="))
    if isinstance(image, nibabel.Nifti1Pair):
        if source == "image in memory":  # its affine may have been changed since its header was made
            image = type(image)(data, image.affine, image.header)
        return Volume(data, _affine(image.header, source), source, image.header)
    if image.affine is None:
        raise InputError(source, "it has no affine", "Give it one")
    return Volume(data, image.affine.astype(float), source)


def _image_class(stream: BinaryIO, ending: str) -> Any:
    if ending in (".mgz", ".mgh"):
        return nibabel.MGHImage
    start = stream.read(348)
    stream.seek(0)
    if ending == ".nii":
        if start[4:7] == b"n+2":
            return nibabel.Nifti2Image
        return nibabel.Nifti1Image
    if start[4:7] == b"ni2":
        return nibabel.Nifti2Pair
    if start[344:346] in (b"ni", b"n+"):
        return nibabel.Nifti1Pair
    return nibabel.Spm2AnalyzeImage


def _affine(header: Any, path: str) -> np.ndarray:
    """By the standard: the sform, else the qform, else the voxel sizes alone."""
    if header["sform_code"] > 0 and abs(np.linalg.det(header.get_sform())) > 0:
        affine = header.get_sform()
        if header["qform_code"] > 0 and _disagree(header):
            warn(f"The qform and sform of {path} disagree, and the sform was used. Check the sides in the result.")
    elif header["qform_code"] > 0:
        affine = header.get_qform()
    else:
        affine = np.diag([*np.abs(header["pixdim"][1:4]), 1.0])
        warn(
            f"The header of {path} gives no orientation, so it cannot tell left from right. Check the sides in the result."
        )
    unit = _MM_PER_UNIT.get(int(header["xyzt_units"]) & 7, 1.0)
    if 0.01 < unit * np.linalg.norm(affine[:3, 0]) < 50:  # some programs write millimetres and call them metres
        affine[:3] *= unit
    return affine.astype(float)


def _disagree(header: Any) -> bool:
    try:
        difference = header.get_qform() - header.get_sform()
    except ValueError:
        return True
    corners = np.array([[*(np.array(c) * header["dim"][1:4]), 1] for c in np.ndindex(2, 2, 2)])
    return bool(np.abs(corners @ difference.T).max() > 4 * np.abs(header.get_sform()[:3, :3]).max())


def write(volume: Volume, path: Path) -> None:
    """With the placement of the header that the volume came with, field for field, if it has one."""
    image = nibabel.Nifti1Image(volume.data, None, dtype=volume.data.dtype)
    if volume.header is None:
        image.header.set_sform(volume.affine, 1)
        image.header.set_qform(volume.affine, 1)
        image.header.set_xyzt_units("mm")
    else:
        for field in _PLACEMENT:
            image.header[field] = volume.header[field]
        image.header["pixdim"][4:] = 1
        axes = volume.affine[:3, :3] / volume.spacing_mm
        if not image.header["qform_code"] and np.abs(axes.T @ axes - np.eye(3)).max() > 1e-5:
            image.header.set_qform(image.header.get_sform(), 1)  # ITK refuses a sheared sform that stands alone
    path.write_bytes(gzipped(image.to_bytes()))
