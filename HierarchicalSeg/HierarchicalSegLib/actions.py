"""What a worker can be asked to do. Volumes travel as .npz files in the job's folder, and the rest as JSON."""

import io
import json
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import hierseg
from HierarchicalSegLib.packing import packed
from hierseg.api.atlases import atlas_picture, check_atlas_target
from hierseg.api.catalogue import METHODS, VISITS, check_images
from hierseg.api.parcellate import Parcellation, divide_again, saved_fit
from hierseg.api.result import map_names
from hierseg.api.session import session
from hierseg.api.training import checked_training_set
from hierseg.core.result import Segmentation
from hierseg.core.surface import Hemisphere
from hierseg.core.volume import Volume, bounding_box, translation
from hierseg.io.result_files import volume_rows
from hierseg.io.seg_nrrd import write_segmentation
from hierseg.io.tables import write_table
from hierseg.io.volumes import write_volume
from hierseg.report.run_report import run_report

Reply = dict[str, Any]


def _progress(stage: str, fraction: float) -> None:
    print("progress", json.dumps([stage, fraction]), flush=True)


def _load(folder: Path, sent: dict[str, str]) -> Volume:
    with np.load(folder / sent["file"]) as arrays:
        return Volume(arrays["voxels"].T, arrays["affine"], sent["name"])


def _store(folder: Path, name: str, volume: Volume) -> str:
    if name.startswith(("probability-", "subvolume-", "region-")) and volume.data.any():  # there are many, mostly empty
        box = bounding_box(volume.data > 0, 1)
        volume = Volume(volume.data[box], volume.affine @ translation([s.start for s in box]))
    np.savez(folder / f"{name}.npz", voxels=np.ascontiguousarray(volume.data.T), affine=volume.affine)
    return f"{name}.npz"


def _store_surface(folder: Path, result: Segmentation, own: Hemisphere) -> str:
    arrays = {"white": own.white, "pial": own.pial, "triangles": own.mesh.triangles}
    arrays |= {"region": own.numbers, "thickness": result.vertex_thickness(own)}
    np.savez(folder / f"{own.side}-surfaces.npz", allow_pickle=False, **arrays)
    return f"{own.side}-surfaces.npz"


def _reply(folder: Path, result: Segmentation, images: list[str], warnings: list[str]) -> Reply:
    _progress("Making the nodes", 0)
    write_segmentation(result, folder / "result.seg.nrrd")
    plot = result.plot
    return {
        "segments": [
            {"id": s.label.id, "name": s.label.name, "tissue": s.label.kind, "folders": s.folders}
            for s in result.structures
        ],
        "tables": {"volumes": volume_rows(result)}
        | {Path(name).stem: rows for name, rows in result.tables.items() if rows},
        "images": {name: _store(folder, name, result.maps[name]()) for name in map_names(result, images)},
        "surfaces": {own.side: _store_surface(folder, result, own) for own in result.surfaces * result.gives_surfaces},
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


def segment(
    folder: Path, method: str, scans: list[dict[str, str]], options: dict[str, Any], images: list[str], norms: Any
) -> Reply:
    check_images(method, images, options)
    volumes = [_load(folder, scan) for scan in scans]
    masks = [option.name for option in METHODS[method].options if option.kind == "mask" and options.get(option.name)]
    options = options | {name: _load(folder, options[name]) for name in masks}
    result = METHODS[method].run(volumes, progress=_progress, **options)
    if norms:
        result = hierseg.with_norms(result, **norms)
    if isinstance(result, Parcellation):
        np.savez(folder / "fit.npz", **saved_fit(result._state.problem))  # type: ignore[arg-type]
    reply = _reply(folder, result._segmentation, images, result.warnings)
    report = run_report(result._segmentation, result._record).encode(errors="backslashreplace")
    return reply | {
        "kept": {"report": packed(report)} | (_outline(result._segmentation) if method == "exterior" else {})
    }


def _outline(result: Segmentation) -> dict[str, str]:
    """What the Tightness slider needs: each voxel's side, and the tightness in hundredths at which it drops out."""
    margin, sides = result.maps["margin"](), result.maps["sides"]()
    box, content = bounding_box(sides.data > 0), io.BytesIO()
    levels = np.clip(np.ceil(200 * margin.data[box]), -100, 101).astype(np.int8)
    affine = margin.affine @ translation([s.start for s in box])
    np.savez(content, levels=levels.T, sides=sides.data[box].T.astype(np.uint8), affine=affine)
    return {"outline": packed(content.getvalue())}


def sequence(
    folder: Path, frames: list[dict[str, str]], method: str, options: dict[str, Any], norms: Any, visits: bool
) -> Reply:
    """Each frame's files go to a folder with its number."""
    together, replies = _visits(folder, frames, method, options) if visits else None, []
    for number, frame in enumerate(frames):
        print(f"Volume {number + 1} of {len(frames)}", flush=True)
        if together:
            result = hierseg.with_norms(together.results[number], **norms) if norms else together.results[number]
            replies.append(_reply(folder, result._segmentation, [], result.warnings))
            replies[-1]["tables"] |= {Path(name).stem: rows for name, rows in together.tables.items() if rows}
        else:
            replies.append(segment(folder, method, [frame], options, [], norms))
        (folder / str(number)).mkdir()
        (folder / "result.seg.nrrd").rename(folder / str(number) / "result.seg.nrrd")
    return {"frames": replies}


def _visits(folder: Path, frames: list[dict[str, str]], method: str, options: dict[str, Any]) -> hierseg.Visits:
    usual = {option.name: option.default for option in METHODS["label"].options if option.name not in VISITS}
    if extra := [name for name, value in usual.items() if options.get(name, value) != value] + [method] * (
        method != "label"
    ):
        raise hierseg.InputError(
            "visits", f'they cannot be labelled together with "{extra[0]}"', "Leave one of the two out"
        )
    kept = {name: value for name, value in options.items() if name not in usual}
    return hierseg.visits([_load(folder, frame) for frame in frames], progress=_progress, **kept)


def tune(folder: Path, manifest: str, labels: str | None, options: dict[str, Any]) -> Reply:
    warnings: list[str] = []
    handler = logging.Handler()
    handler.emit = lambda record: warnings.append(record.getMessage().removeprefix("Warning: "))  # type: ignore[method-assign]
    logging.getLogger("hierseg").addHandler(handler)
    return {"tree": hierseg.tune_tree(manifest, labels=labels, progress=_progress, **options), "warnings": warnings}


def rerun(
    folder: Path,
    scans: list[dict[str, str]],
    atlas: str | None,
    fusion: str,
    tree: Any,
    node: str,
    within: dict[str, str],
    options: dict[str, Any],
) -> Reply:
    volumes, fit = [_load(folder, scan) for scan in scans], folder / "fit.npz"
    region = _load(folder, within).resampled(volumes[0].data.shape, volumes[0].affine, order=0)
    if options.get("exclude"):
        options = options | {"exclude": _load(folder, options["exclude"])}
    result = divide_again(
        volumes, atlas, fusion, tree, node, region, dict(np.load(fit)) if fit.exists() else {}, _progress, **options
    )
    return _reply(folder, result._segmentation, [], result.warnings)


def _training(folder: Path, training: dict[str, Any]) -> tuple[Path, Path]:
    """The manifest and the label table; for cases from the scene, after writing them."""
    if "cases" not in training:
        return Path(training["manifest"]), Path(training["labels"])
    rows: list[dict[str, object]] = []
    for case in training["cases"]:
        row: dict[str, object] = {"subject": case["subject"]}
        for column, sent in [("labels", case["labels"]), *((f"image{n}", s) for n, s in enumerate(case["images"], 1))]:
            row[column] = name = f"case {len(rows) + 1} {column}.nii.gz"
            write_volume(_load(folder, sent), folder / name)
        rows.append(row)
    write_table(rows, folder / "cases.csv")
    write_table(training["labels"], folder / "labels.csv")
    return folder / "cases.csv", folder / "labels.csv"


def check(folder: Path, training: dict[str, Any]) -> Reply:
    with session(1, _progress) as run:
        entries, table = checked_training_set(*_training(folder, training))
    return {
        "subjects": len(entries),
        "labels": len(table) - 1,
        "channels": len(entries[0].images),
        "warnings": run.warnings,
    }


def build(folder: Path, training: dict[str, Any], path: str, mirror: bool, keep_scans: bool) -> Reply:
    check_atlas_target(Path(path))
    atlas = hierseg.build_atlas(*_training(folder, training), mirror=mirror, keep_scans=keep_scans, progress=_progress)
    atlas.save(path)
    return {"info": atlas.info, "warnings": atlas.warnings}


def inspect(folder: Path, atlas: str | None, priors: bool) -> Reply:
    _progress("Reading the atlas", 0)
    return _reply(folder, atlas_picture(hierseg.load_atlas(atlas)), ["probabilities"] if priors else [], [])


def validate(folder: Path, training: dict[str, Any], method: str, folds: int | None) -> Reply:
    found = hierseg.validate_atlas(
        *_training(folder, training), method=method, folds=folds, workers=1, progress=_progress
    )
    return {"rows": found.summary, "warnings": found.warnings}


_ALL: tuple[Callable[..., Reply], ...] = (segment, sequence, tune, rerun, check, build, inspect, validate)
ACTIONS = {action.__name__: action for action in _ALL}
