"""The .hsatlas file: a zip of a JSON header and .npy arrays. Reading checks all that a kernel will rely on."""

import json
import math
import os
import re
import zipfile
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hierseg.atlas.correction import FEATURES, Correction
from hierseg.atlas.model import AtlasModel, Intensities, Neighbours, Sites, Template
from hierseg.core import limits
from hierseg.core.errors import InputError
from hierseg.core.labels import TISSUES, Label, LabelTable
from hierseg.core.sparse import SparseMaps
from hierseg.io.files.checks import check_file
from hierseg.io.files.deflate import unzipped
from hierseg.io.files.output import check_writable
from hierseg.kernels.threads import together
from hierseg.registration.warp import Warp

FORMAT = "hierseg atlas"
VERSION = 2  # version 1 had no weights, no supplied labels and no correction
_GRID, _SLOTS, _UNITS = (range(2, 1025),) * 3, range(1, 17), range(1, 257)
# NumPy reads this header with Python's parser, which now and then fails in 3.11 if another thread is parsing too.
_NPY_HEADER = re.compile(rb"\{'descr': '([^']+)', 'fortran_order': False, 'shape': \(([\d, ]*)\), \} *\n")


def write_atlas(atlas: AtlasModel, path: Path) -> None:
    header = {
        "format": FORMAT,
        "version": VERSION,
        "about": atlas.about,
        "prior_spacing_mm": atlas.priors.spacing_mm,
        "node_spacing_mm": atlas.sites.spacing_mm,
        "labels": [asdict(label) | {"atlas_weight": label.weight} for label in atlas.table][1:],
        "templates": [{"node_spacing_mm": t.from_atlas.spacing_mm, "mirrored": t.mirrored} for t in atlas.templates],
    }
    arrays = {
        "prior_labels": np.moveaxis(atlas.priors.labels, 3, 0),  # slot by slot, which packs far better
        "prior_shares": np.moveaxis(atlas.priors.shares, 3, 0),
        "node_labels": atlas.sites.labels.reshape(*atlas.sites.shape, -1),
        "neighbours_local": atlas.neighbours.local,
        "neighbours_anywhere": atlas.neighbours.anywhere,
        "focus": atlas.focus,
        "compact": atlas.compact,
        "typical_mm3": atlas.typical_mm3.astype(np.float32),
    }
    if atlas.intensities:
        arrays |= vars(atlas.intensities)
    if atlas.correction:
        arrays |= {f"correction_{name}": array for name, array in vars(atlas.correction).items()}
    for number, template in enumerate(atlas.templates):
        arrays |= {
            f"template{number}_values": template.values,
            f"template{number}_labels": template.labels.astype(np.uint16),
            f"template{number}_matrix": template.from_atlas.matrix[:3],
            f"template{number}_nodes": template.from_atlas.knots.astype(np.float16),
        }
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        with archive.open("header.json", "w") as member:
            member.write(json.dumps(header, indent=1).encode())
        for name, array in arrays.items():
            entry = zipfile.ZipInfo(f"{name}.npy")
            if not name.endswith("_nodes"):  # Displacements hardly pack, and are slow to unpack.
                entry.compress_type = zipfile.ZIP_DEFLATED
            with archive.open(entry, "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.ascontiguousarray(array), version=(1, 0), allow_pickle=False)


def read_atlas(path: Path) -> AtlasModel:
    check_file(path, "an .hsatlas file")
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > limits.ATLAS_BYTES:
                raise InputError(
                    path, f"it unpacks to more than {limits.ATLAS_BYTES >> 30} GB", "Build a smaller atlas"
                )
            _require(archive.getinfo("header.json").file_size < limits.TEXT_BYTES, "header")
            header = json.loads(archive.read("header.json"))
            _require(header["format"] == FORMAT and header["version"] >= 1, "format")
            if header["version"] > VERSION:
                cause = f"it has format version {header['version']}, and this hierseg reads up to {VERSION}"
                raise InputError(path, cause, "Update hierseg")
            return _atlas(archive, header, str(path))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # zipfile, zlib, json and numpy each raise their own
        cause = f"it is not an atlas, or it is damaged ({str(error)[:100]})"
        raise InputError(path, cause, 'Copy it again, or make it with "hierseg atlas build"') from error


def _require(condition: object, what: str) -> None:
    if not condition:
        raise ValueError(f"bad {what}")


def _array(archive: zipfile.ZipFile, name: str, dtype: type, shape: tuple[int | range, ...]) -> np.ndarray:
    """A member whose type and shape are checked before it is read. A range stands for any length within it."""
    with archive.open(f"{name}.npy") as member:
        _require(np.lib.format.read_magic(member) == (1, 0), name)
        header = _NPY_HEADER.fullmatch(member.read(int.from_bytes(member.read(2), "little")))
        if not header:
            raise ValueError(f"bad {name}")
        stored, found = np.dtype(dtype), tuple(map(int, re.findall(rb"\d+", header[2])))
        _require(header[1].decode() == stored.str and len(found) == len(shape), name)
        _require(
            all(n in want if isinstance(want, range) else n == want for n, want in zip(found, shape, strict=True)), name
        )
        start = member.tell()
        _require(math.prod(found) * stored.itemsize == archive.getinfo(f"{name}.npy").file_size - start, name)
    array = np.frombuffer(unzipped(archive, f"{name}.npy"), stored, offset=start).reshape(found)
    _require(array.dtype.kind != "f" or np.isfinite(array).all(), name)
    return array


def _label(entry: dict[str, Any]) -> Label:
    color = entry["color"] and tuple(entry["color"])
    _require(color is None or (len(color) == 3 and all(type(c) is int and 0 <= c < 256 for c in color)), "colour")
    _require(type(entry["id"]) is int and 0 < abs(entry["id"]) < 2**31 and type(entry["freesurfer_id"]) is int, "label")
    _require(
        entry["name"].isprintable() and entry["tissue"] in TISSUES and (entry["id"] > 0 or not entry["reported"]),
        "label",
    )
    weight = entry.get("atlas_weight")
    _require(weight is None or limits.ATLAS_WEIGHTS[0] <= weight <= limits.ATLAS_WEIGHTS[1], "atlas weight")
    reported, supplied = bool(entry["reported"]), bool(entry.get("supplied"))
    return Label(entry["id"], entry["name"], entry["tissue"], entry["freesurfer_id"], color, reported, weight, supplied)


def _atlas(archive: zipfile.ZipFile, header: dict[str, Any], source: str) -> AtlasModel:
    table = LabelTable(map(_label, header["labels"]))
    count = len(table)
    _require(
        count <= limits.LABELS + 64 and len({label.id for label in table}) == count and table.brain.any(), "label table"
    )
    prior_mm, site_mm = float(header["prior_spacing_mm"]), float(header["node_spacing_mm"])
    _require(0.2 <= prior_mm <= 10 and 0.2 <= site_mm <= 50 and isinstance(header["about"], dict), "header")

    priors, (sites, neighbours) = together(
        partial(_priors, archive, table, prior_mm), partial(_neighbours, archive, count, site_mm)
    )
    intensities = None
    if "mean.npy" in archive.namelist():
        mean = _array(archive, "mean", np.float16, (*sites.labels.shape, range(1, limits.CHANNELS + 1)))
        covariance = _array(archive, "covariance", np.float16, (*mean.shape, mean.shape[2]))
        intensities = Intensities(mean, covariance, _array(archive, "label_mean", np.float32, (count, mean.shape[2])))
    focus, compact = (_array(archive, name, np.bool_, (count,)) != 0 for name in ("focus", "compact"))
    typical = _array(archive, "typical_mm3", np.float32, (count,)).astype(float)
    _require(focus[priors.labels[..., 0]].any() and typical.min() >= 0, "focus or volumes")
    kept = header.get("templates", [])
    views = len(kept) + len([entry for entry in kept if entry["mirrored"]])
    _require(views <= Template.MOST_VIEWS and (intensities is not None or not kept), "templates")
    templates = tuple(
        together(*(partial(_template, archive, f"template{n}", entry, table) for n, entry in enumerate(kept)))
    )
    correction = None
    if any("correction_" in name for name in archive.namelist()):
        correction = _correction(archive, count)
    about = header["about"]
    return AtlasModel(
        table, priors, sites, neighbours, intensities, focus, compact, typical, about, source, templates, correction
    )


def _priors(archive: zipfile.ZipFile, table: LabelTable, spacing_mm: float) -> SparseMaps:
    labels = _array(archive, "prior_labels", np.uint16, (_SLOTS, *_GRID))
    shares = _array(archive, "prior_shares", np.uint8, labels.shape)
    _require(labels.max() < len(table) and shares[0].min() > 0 and table.brain[labels[0]].any(), "priors")
    return SparseMaps(np.stack(list(labels), axis=3), np.stack(list(shares), axis=3), spacing_mm)


def _neighbours(archive: zipfile.ZipFile, count: int, spacing_mm: float) -> tuple[Sites, Neighbours]:
    listed = _array(archive, "node_labels", np.uint16, (*_GRID, _SLOTS))
    _require(((listed < count) | (listed == Sites.NO_LABEL)).all(), "sites")
    slots = listed.shape[3]
    sites = Sites(listed.shape[:3], spacing_mm, listed.reshape(-1, slots))
    return sites, Neighbours(
        _array(archive, "neighbours_local", np.uint8, (len(sites.labels), 6, slots, slots)),
        _array(archive, "neighbours_anywhere", np.uint8, (6, count, count)),
    )


def _template(archive: zipfile.ZipFile, name: str, entry: dict[str, Any], table: LabelTable) -> Template:
    knot_mm, mirrored = float(entry["node_spacing_mm"]), bool(entry["mirrored"])
    values = _array(archive, f"{name}_values", np.uint8, _GRID)
    labels = _array(archive, f"{name}_labels", np.uint16, values.shape)
    matrix = _array(archive, f"{name}_matrix", np.float64, (3, 4))
    knots = _array(archive, f"{name}_nodes", np.float16, (*_GRID, 3))
    scales = np.linalg.svd(matrix[:, :3], compute_uv=False)
    _require(labels.max() < len(table) and (table.mirror is not None or not mirrored), name)
    _require(0.2 <= knot_mm <= 50 and scales.min() > 0.01 and np.abs(matrix).max() < 1e4, name)
    from_atlas = Warp(np.vstack([matrix, [0, 0, 0, 1]]), knots.astype(np.float32), knot_mm)
    return Template(values, labels.astype(table.index_type), from_atlas, mirrored)


def _correction(archive: zipfile.ZipFile, labels: int) -> Correction:
    def weights(name: str, *shape: int | range) -> np.ndarray:
        array = _array(archive, f"correction_{name}", np.float32, shape)
        _require(np.abs(array).max() < 1e4, "correction")
        return array

    groups = _array(archive, "correction_groups", np.uint16, (labels,))
    first = weights("first", FEATURES, _UNITS)
    second = weights("second", first.shape[1], _UNITS)
    by_group, by_rival = (weights(name, int(groups.max()) + 1, first.shape[1]) for name in ("by_group", "by_rival"))
    offset, last = (weights(name, second.shape[1]) for name in ("offset", "last"))
    return Correction(groups, first, by_group, by_rival, second, offset, last)


def check_atlas_target(path: Path) -> None:
    check_writable(path.parent)
    if os.path.lexists(path) and not (path.is_file() and (path.stat().st_size == 0 or _is_atlas(path))):
        raise InputError(path, "it exists, and is not an atlas", "Move it, or choose another name")


def _is_atlas(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return "prior_shares.npy" in archive.namelist()
    except (zipfile.BadZipFile, OSError):
        return False
