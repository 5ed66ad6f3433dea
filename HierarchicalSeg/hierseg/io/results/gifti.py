"""Surfaces and their values as GIFTI files. Slicer has no nibabel, so they are written directly."""

import base64
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement

import numpy as np

from hierseg.core.cortical_regions import REGIONS, SIDES
from hierseg.core.surface import SHORT, Hemisphere
from hierseg.io.files.deflate import QUICK, zlib

_ENDINGS = ("white.surf.gii", "pial.surf.gii", "thickness.shape.gii", "aparc.DKTatlas.label.gii")
NAMES = tuple(f"{short}.{ending}" for short in SHORT.values() for ending in _ENDINGS)


def writers(surface: Hemisphere, thickness_mm: np.ndarray, folder: Path) -> Iterator[Callable[[], None]]:
    """A job for each of a hemisphere's files."""
    white, pial, shape, label = (folder / f"{SHORT[surface.side]}.{ending}" for ending in _ENDINGS)
    structure = {"AnatomicalStructurePrimary": f"Cortex{surface.side.capitalize()}"}
    yield partial(_write_surface, white, surface.white, surface.mesh.triangles, structure, "GrayWhite")
    yield partial(_write_surface, pial, surface.pial, surface.mesh.triangles, structure, "Pial")
    yield partial(_write_thickness, shape, thickness_mm, structure)
    yield partial(_write_regions, label, surface, structure)


def _write_surface(path: Path, points: np.ndarray, triangles: np.ndarray, structure: dict[str, str], kind: str) -> None:
    root = _root(structure, arrays=2)
    _add_array(
        root, "POINTSET", points, structure | {"AnatomicalStructureSecondary": kind, "GeometricType": "Anatomical"}
    )
    _add_array(root, "TRIANGLE", triangles, {"TopologicalType": "Closed"})
    _write(root, path)


def _write_thickness(path: Path, mm: np.ndarray, structure: dict[str, str]) -> None:
    root = _root(structure)
    _add_array(root, "SHAPE", mm, {"Name": "thickness"})
    _write(root, path)


def _write_regions(path: Path, surface: Hemisphere, structure: dict[str, str]) -> None:
    root, (base, prefix) = _root(structure), SIDES[surface.side]
    for number, name, rgb in [
        (0, "unknown", (25, 5, 25)),
        *((base + x.number, prefix + x.key, x.color) for x in REGIONS),
    ]:
        colour = {key: f"{value / 255:.6f}" for key, value in zip(("Red", "Green", "Blue"), rgb, strict=True)}
        SubElement(root[1], "Label", {"Key": str(number), **colour, "Alpha": str(int(number > 0))}).text = name
    _add_array(root, "LABEL", surface.numbers, {"Name": "aparc.DKTatlas"})
    _write(root, path)


def _root(about: Mapping[str, str], arrays: int = 1) -> Element:
    root = Element("GIFTI", Version="1.0", NumberOfDataArrays=str(arrays))
    _add_metadata(root, about)
    SubElement(root, "LabelTable")
    return root


def _add_metadata(parent: Element, about: Mapping[str, str]) -> None:
    listed = SubElement(parent, "MetaData")
    for name, value in about.items():
        entry = SubElement(listed, "MD")
        SubElement(entry, "Name").text, SubElement(entry, "Value").text = name, value


def _add_array(root: Element, intent: str, values: np.ndarray, about: Mapping[str, str]) -> None:
    if values.dtype.kind == "f":
        data_type, stored_as = "NIFTI_TYPE_FLOAT32", "<f4"
    else:
        data_type, stored_as = "NIFTI_TYPE_INT32", "<i4"
    attributes = {
        "Intent": f"NIFTI_INTENT_{intent}",
        "DataType": data_type,
        "ArrayIndexingOrder": "RowMajorOrder",
        "Dimensionality": str(values.ndim),
        **{f"Dim{axis}": str(size) for axis, size in enumerate(values.shape)},
        "Encoding": "GZipBase64Binary",
        "Endian": "LittleEndian",
        "ExternalFileName": "",
        "ExternalFileOffset": "",
    }
    array = SubElement(root, "DataArray", attributes)
    _add_metadata(array, about)
    if intent == "POINTSET":
        system = SubElement(array, "CoordinateSystemTransformMatrix")
        SubElement(system, "DataSpace").text = SubElement(system, "TransformedSpace").text = "NIFTI_XFORM_SCANNER_ANAT"
        SubElement(system, "MatrixData").text = "1 0 0 0\n0 1 0 0\n0 0 1 0\n0 0 0 1"
    packed = zlib.compress(values.astype(stored_as).tobytes(), QUICK)
    SubElement(array, "Data").text = base64.b64encode(packed).decode()


def _write(root: Element, path: Path) -> None:
    ElementTree(root).write(path, "UTF-8", xml_declaration=True)
