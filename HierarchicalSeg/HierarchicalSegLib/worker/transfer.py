"""A worker's side of the files in a job's folder. Volumes travel as .npz files, and the rest as JSON."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from hierseg.api.result import map_names
from hierseg.core.labels import Label
from hierseg.core.result import Segmentation
from hierseg.core.surface import Hemisphere
from hierseg.core.volume import Volume, bounding_box, translation
from hierseg.io.results.result_files import volume_rows
from hierseg.io.results.seg_nrrd import write_segmentation

Reply = dict[str, Any]
Sent = dict[str, Any]


def progress(stage: str, fraction: float) -> None:
    print("progress", json.dumps([stage, fraction]), flush=True)


def load(folder: Path, sent: Sent) -> Volume:
    with np.load(folder / sent["file"]) as arrays:
        return Volume(arrays["voxels"].T, arrays["affine"], sent["name"])


def cropped(volume: Volume) -> Volume:
    """To its voxels above zero, with a margin of one."""
    if not volume.data.any():
        return volume
    box = bounding_box(volume.data > 0, 1)
    return Volume(volume.data[box], volume.affine @ translation([s.start for s in box]))


def _store(folder: Path, name: str, volume: Volume) -> str:
    if name.startswith(("probability-", "subvolume-", "region-")):  # there are many, mostly empty
        volume = cropped(volume)
    np.savez(folder / f"{name}.npz", voxels=np.ascontiguousarray(volume.data.T), affine=volume.affine)
    return f"{name}.npz"


def _store_surface(folder: Path, result: Segmentation, own: Hemisphere) -> str:
    arrays = {"white": own.white, "pial": own.pial, "triangles": own.mesh.triangles}
    arrays |= {"region": own.numbers, "thickness": result.vertex_thickness(own)}
    np.savez(folder / f"{own.side}-surfaces.npz", allow_pickle=False, **arrays)
    return f"{own.side}-surfaces.npz"


def tables_of(result: Segmentation) -> dict[str, list[dict[str, object]]]:
    return {"volumes": volume_rows(result)} | {Path(name).stem: rows for name, rows in result.tables.items() if rows}


def reply_with(folder: Path, result: Segmentation, images: list[str], warnings: list[str]) -> Reply:
    progress("Making the nodes", 0)
    write_segmentation(result, folder / "result.seg.nrrd", compressed=False)
    plot = result.plot
    return {
        "segments": [
            {
                "id": s.label.id,
                "name": s.label.name,
                "tissue": s.label.kind,
                "folders": s.folders,
                "freesurfer_id": s.label.freesurfer_id,
            }
            for s in result.structures
        ],
        "wrapping": [s.label.id for s in result.structures if _wraps_the_brain(s.label)],
        "tables": tables_of(result),
        "images": {name: _store(folder, name, result.maps[name]()) for name in map_names(result, images)},
        "surfaces": {own.side: _store_surface(folder, result, own) for own in result.surfaces if result.gives_surfaces},
        "plot": plot
        and {
            "title": plot.title,
            "x": plot.x.tolist(),
            "marks": plot.marks,
            "curves": [(n, c, v.tolist()) for n, c, v in plot.curves],
        },
        "warnings": warnings,
        "details": result.details,
    }


def _wraps_the_brain(label: Label) -> bool:
    """The fluid around it, and the skull and the scalp."""
    if label.structure:
        return label.structure.key == "csf" or label.kind == "head"
    return label.kind in ("CSF", "head") and "ventric" not in label.name.lower()
