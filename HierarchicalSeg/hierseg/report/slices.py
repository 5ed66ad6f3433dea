"""The slices that a reader can page through. The page carries the voxels, and Resources/Pages/slices.js draws them."""

import base64
import json
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from hierseg.core.result import Segmentation
from hierseg.core.volume import Volume, bounding_box, canonical, scaling, translation
from hierseg.io.files.deflate import QUICK, zlib
from hierseg.kernels.threads import in_pieces, together
from hierseg.report.markup import Markup, script, tag

_WHITE = 63  # Six bits of grey are enough to judge a border, and pack to half the size of eight.
_MARGIN_MM = 6  # around the labels
_MOST_VOXELS = 6_000_000
_COARSER = 1.2  # Each further try at a size that fits takes voxels that are this much larger.
_ZLIB_HEADER, _LAST_BLOCK = b"\x78\x01", b"\x03\x00"  # The last block is an empty one.
_PLANES = {2: "Axial", 1: "Coronal", 0: "Sagittal"}


def viewer(result: Segmentation) -> Markup:
    panes = [
        tag("label", tag("canvas"), tag("input", type="range", aria_label=f"{name} slice"), data_across=str(axis))
        for axis, name in _PLANES.items()
    ]
    controls = [tag("label", tag("input", type="checkbox", id="outlines", checked=""), " Outlines")]
    if result.flair:
        controls.append(
            tag("select", tag("option", "First scan"), tag("option", "FLAIR"), id="scan", aria_label="Scan")
        )
    hint = "Drag a slider, or click a picture and use the wheel. Click a volume below to see its structure."
    controls += [tag("span", hint, class_="note"), tag("output")]
    return tag("div", tag("div", *panes, class_="planes"), tag("div", *controls, class_="controls"), class_="viewer")


def overview() -> list[Markup]:
    captions = {2: "Axial, from below to above.", 1: "Coronal, from back to front.", 0: "Sagittal, from left to right."}
    return [
        _strip((tag("canvas", data_across=str(axis), data_depth=str(depth)) for depth in (0.3, 0.43, 0.57, 0.7)), text)
        for axis, text in captions.items()
    ]


def lesion_strip(centres: Iterable[Sequence[object]]) -> Markup:
    """Axial slices of the FLAIR scan through points in RAS, with the lesions alone outlined."""
    canvases = [tag("canvas", data_ras=" ".join(map(str, ras)), style="max-width: 33%") for ras in centres]
    return _strip(canvases, "The largest lesions, on the FLAIR scan.")


def _strip(canvases: Iterable[Markup], caption: str) -> Markup:
    return tag("figure", tag("div", *canvases, class_="strip"), tag("figcaption", caption))


def link(text: object, *, number: int | None = None, ras: Sequence[object] = ()) -> Markup:
    """A button that takes the viewer to the structure with this number, or else to a point."""
    if number is None:
        where = {"data_ras": " ".join(map(str, ras))}
    else:
        where = {"data_id": str(number)}
    return tag("button", text, class_="go", **where)


def voxels(result: Segmentation, most_bytes: int) -> list[Markup]:
    """The scripts that end the page. They hold the scan's own voxels if those fit, and otherwise fewer."""
    labels, step = _around_the_labels(result), 1.0
    while True:
        thinned = _thinned(labels, step * labels.spacing_mm.min())
        step *= _COARSER
        if thinned.data.size <= _MOST_VOXELS:
            content = json.dumps(_packed(result, thinned)).replace("<", "\\u003c")
            if len(content) <= most_bytes or thinned.data.size < 1000:
                return [tag("script", Markup(content), type="application/json", id="voxels"), script("slices.js")]


def _around_the_labels(result: Segmentation) -> Volume:
    labels = canonical(result.labels)
    if not labels.data.any():
        return labels
    box = bounding_box(labels.data > 0, np.ceil(_MARGIN_MM / labels.spacing_mm))
    return Volume(labels.data[box], labels.affine @ translation([side.start for side in box]))


def _thinned(labels: Volume, least_mm: float) -> Volume:
    factors = np.maximum(1, least_mm / labels.spacing_mm)
    if np.allclose(factors, 1):
        return labels
    shape = tuple(np.maximum(1, labels.data.shape / factors).astype(int))
    affine = labels.affine @ translation((factors - 1) / 2) @ scaling(factors)
    return Volume(_on_parallel_grid(labels, shape, affine), affine)


def _on_parallel_grid(volume: Volume, shape: tuple[int, ...], affine: np.ndarray) -> np.ndarray:
    """The nearest voxels, for a grid whose axes run as the volume's own do. Beyond the volume they are 0."""
    to_own, data = np.linalg.inv(volume.affine) @ affine, volume.data
    for axis, size in enumerate(shape):
        nearest = np.floor(to_own[axis, axis] * np.arange(size) + to_own[axis, 3] + 0.5).astype(int)
        beyond = (nearest < 0) | (nearest >= data.shape[axis])
        data = data.take(nearest, axis, mode="clip")
        np.moveaxis(data, axis, 0)[beyond] = 0
    return data


def _packed(result: Segmentation, labels: Volume) -> dict[str, object]:
    structures = sorted(result.structures, key=lambda structure: structure.label.id)
    scans = [scan for scan in (result.backdrop, result.flair) if scan]
    numbers = np.array([0, *(structure.label.id for structure in structures)])
    *greys, indices = together(*(partial(_greys, scan, labels) for scan in scans), partial(_indices, labels, numbers))
    described = [
        {
            "id": x.label.id,
            "name": x.label.name,
            "colour": x.label.rgb,
            "lesion": x.label.key == "lesion",
        }
        for x in structures
    ]
    return {
        "shape": labels.data.shape,
        "spacing": labels.spacing_mm.tolist(),
        "fromRas": np.linalg.inv(labels.affine)[:3].tolist(),
        "white": _WHITE,
        "structures": [{"id": 0, "name": "", "colour": (0, 0, 0)}, *described],
        "labels": indices,
        "scans": greys,
    }


def _indices(labels: Volume, numbers: np.ndarray) -> str:
    """Each voxel's place among the rising `numbers`. Labels come in runs, so each run is looked up once."""
    flat = labels.data.ravel()
    starts = np.flatnonzero(np.r_[True, flat[1:] != flat[:-1]])
    if len(numbers) > 256:
        dtype = "<u2"
    else:
        dtype = "u1"
    found = np.searchsorted(numbers, flat[starts]).clip(0, len(numbers) - 1).astype(dtype)
    return _deflated(found.repeat(np.diff(starts, append=len(flat))), zlib.Z_DEFAULT_STRATEGY)


def _greys(scan: Volume, labels: Volume) -> str:
    """The brightest of the labelled voxels are white, so that bright lesions keep their edges."""
    values = _on_parallel_grid(scan, labels.data.shape, labels.affine)
    some = values[::4, ::4, ::4][labels.data[::4, ::4, ::4] > 0]
    some = some[np.isfinite(some)]
    if len(some):
        top = max(1.1 * float(np.percentile(some, 99.8)), 1e-3)
    else:
        top = 1.0
    values *= np.float32(_WHITE / top)
    greys = (np.fmin(np.fmax(values, 0, out=values), _WHITE, out=values) + np.float32(0.5)).astype(np.uint8).ravel()
    return _deflated(np.diff(greys, prepend=np.uint8(0)), zlib.Z_RLE)


def _deflated(array: np.ndarray, strategy: int) -> str:
    """One zlib stream (RFC 1950) in Base64. Its pieces are packed side by side, and each ends on a whole byte."""
    data = array.tobytes()

    def piece(p: slice) -> bytes:
        packer = zlib.compressobj(QUICK, wbits=-zlib.MAX_WBITS, strategy=strategy)
        return packer.compress(data[p]) + packer.flush(zlib.Z_SYNC_FLUSH)

    packed = b"".join(in_pieces(piece, len(data), pieces=8))
    return base64.b64encode(_ZLIB_HEADER + packed + _LAST_BLOCK + zlib.adler32(data).to_bytes(4, "big")).decode()
