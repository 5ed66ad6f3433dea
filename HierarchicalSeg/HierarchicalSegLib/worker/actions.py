"""What a worker can be asked to do."""

import gc
import io
import json
import logging
import os
import zlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import hierseg
from HierarchicalSegLib.logic.packing import packed
from HierarchicalSegLib.worker.remeasuring import remeasure
from HierarchicalSegLib.worker.transfer import Reply, Sent, cropped, load, progress, reply_with
from hierseg.api.catalogue import METHODS, VISITS, check_for_visits, check_images
from hierseg.api.parcellate import Parcellation
from hierseg.core.result import Segmentation
from hierseg.core.run import session
from hierseg.core.volume import Volume, bounding_box, translation
from hierseg.io.images.volumes import write_volume
from hierseg.io.models.atlas_file import check_atlas_target
from hierseg.io.models.shipped_atlas import atlas_from
from hierseg.io.tables.spreadsheets import write_table
from hierseg.pipeline.additions import ADDED, Additions
from hierseg.pipeline.atlases import atlas_picture
from hierseg.pipeline.parcellation import State, divide_again, first_state, next_state
from hierseg.pipeline.training import checked_training_set
from hierseg.report.run_report import run_report

_last_parcellation: dict[str, State] = {}
"""At most one, by what it was made from. A node of its tree can be divided again at once."""


def prepare() -> None:
    """While the user looks at a result, free what its job left, and work out what a lower prior influence would need."""
    gc.collect()
    for state in _last_parcellation.values():
        for leaf in state.tree.root.leaves():
            state.problem.reach.shares(state.problem.atoms(leaf))


def _origin(volumes: list[Volume], options: dict[str, Any]) -> str:
    """Equal for two parcellations that differ in their trees alone."""

    def fingerprint(volume: Volume) -> object:
        return zlib.crc32(volume.data.tobytes(order="F")), volume.data.shape, volume.affine.tolist()

    usual = {option.name: option.default for option in METHODS["parcellate"].options}
    chosen = {
        name: fingerprint(value) if isinstance(value, Volume) else value
        for name, value in sorted(options.items())
        if name not in ("tree", "threads") and value != usual.get(name)
    }
    atlas = options.get("atlas")
    written = None
    if atlas and os.path.exists(atlas):
        written = os.path.getmtime(atlas)
    return repr(([fingerprint(volume) for volume in volumes], chosen, written))


def _with_masks(folder: Path, method: str, options: dict[str, Any]) -> dict[str, Any]:
    masks = [option.name for option in METHODS[method].options if option.kind == "mask" and options.get(option.name)]
    return options | {name: load(folder, options[name]) for name in masks}


def segment(
    folder: Path, method: str, scans: list[Sent], options: dict[str, Any], images: list[str], norms: Any
) -> Reply:
    check_images(method, images, options)
    _last_parcellation.clear()
    volumes, options = [load(folder, scan) for scan in scans], _with_masks(folder, method, options)
    result = METHODS[method].run(volumes, progress=progress, **options)
    made = {"record": result._record, "tables": list(result.tables), "tree": None, "norms": None}
    if isinstance(result, Parcellation):
        _last_parcellation[_origin(volumes, options)] = result._state
        made["tree"] = result.tree
    if norms:
        result = hierseg.with_norms(result, **norms)
        made["norms"] = norms | {"norms": os.path.abspath(norms["norms"])}
    report = run_report(result._segmentation, result._record).encode(errors="backslashreplace")
    kept = {"report": packed(report), "made": packed(json.dumps({"version": 1, **made}).encode())}
    if method == "exterior":
        kept |= _outline(result._segmentation)
    return reply_with(folder, result._segmentation, images, result.warnings) | {"kept": kept}


def _outline(result: Segmentation) -> dict[str, str]:
    """What the Tightness slider needs: each voxel's side, and the tightness in hundredths at which it drops out."""
    margin, sides = result.maps["margin"](), result.maps["sides"]()
    box, content = bounding_box(sides.data > 0), io.BytesIO()
    levels = np.clip(np.ceil(200 * margin.data[box]), -100, 101).astype(np.int8)
    affine = margin.affine @ translation([s.start for s in box])
    np.savez(content, levels=levels.T, sides=sides.data[box].T.astype(np.uint8), affine=affine)
    return {"outline": packed(content.getvalue())}


def sequence(folder: Path, frames: list[Sent], method: str, options: dict[str, Any], norms: Any, visits: bool) -> Reply:
    """Each frame's files go to a folder with its number."""
    together = None
    if visits:
        together = _visits(folder, frames, method, options)
    replies = []
    for number, frame in enumerate(frames):
        print(f"Volume {number + 1} of {len(frames)}", flush=True)
        if together:
            if norms:
                result = hierseg.with_norms(together.results[number], **norms)
            else:
                result = together.results[number]
            replies.append(reply_with(folder, result._segmentation, [], result.warnings))
            replies[-1]["tables"] |= {Path(name).stem: rows for name, rows in together.tables.items() if rows}
        else:
            replies.append(segment(folder, method, [frame], options, [], norms))
        (folder / str(number)).mkdir()
        (folder / "result.seg.nrrd").rename(folder / str(number) / "result.seg.nrrd")
    return {"frames": replies}


def _visits(folder: Path, frames: list[Sent], method: str, options: dict[str, Any]) -> hierseg.Visits:
    usual = {option.name: option.default for option in METHODS["label"].options if option.name not in VISITS}
    check_for_visits(method, [name for name, value in usual.items() if options.get(name, value) != value])
    kept = {name: value for name, value in options.items() if name not in usual}
    return hierseg.visits([load(folder, frame) for frame in frames], progress=progress, **kept)


def tune(folder: Path, manifest: str, labels: str | None, options: dict[str, Any]) -> Reply:
    warnings: list[str] = []
    handler = logging.Handler()
    handler.emit = lambda record: warnings.append(record.getMessage().removeprefix("Warning: "))  # type: ignore[method-assign]
    logging.getLogger("hierseg").addHandler(handler)
    try:
        return {"tree": hierseg.tune_tree(manifest, labels=labels, progress=progress, **options), "warnings": warnings}
    finally:
        logging.getLogger("hierseg").removeHandler(handler)


def rerun(folder: Path, scans: list[Sent], tree: Any, node: str, within: list[Sent], options: dict[str, Any]) -> Reply:
    """`within` are masks of the voxels that the node holds. The atlas is fitted only if this worker has not yet done so."""
    volumes, options = [load(folder, scan) for scan in scans], _with_masks(folder, "parcellate", options)
    first, origin = volumes[0], _origin(volumes, options)
    masks = [load(folder, sent).resampled(first.data.shape, first.affine, order=0).data for sent in within]
    with session(options.pop("threads", None), progress) as run:
        if origin in _last_parcellation:
            state = next_state(_last_parcellation[origin], tree, run)
        else:
            _last_parcellation.clear()
            additions = Additions.of(**{name: options.pop(name) for name in ADDED if name in options})
            state = first_state(volumes, tree, run, additions, **options)
        result, _last_parcellation[origin] = divide_again(state, node, first.like(np.any(masks, axis=0)))
    return reply_with(folder, replace(result, labels=cropped(result.labels)), [], run.warnings)


def _training(folder: Path, training: dict[str, Any]) -> tuple[Path, Path]:
    """The manifest and the label table; for cases from the scene, after writing them."""
    if "cases" not in training:
        return Path(training["manifest"]), Path(training["labels"])
    rows: list[dict[str, object]] = []
    for case in training["cases"]:
        row: dict[str, object] = {"subject": case["subject"]}
        for column, sent in [("labels", case["labels"]), *((f"image{n}", s) for n, s in enumerate(case["images"], 1))]:
            row[column] = name = f"case {len(rows) + 1} {column}.nii.gz"
            write_volume(load(folder, sent), folder / name)
        rows.append(row)
    write_table(rows, folder / "cases.csv")
    write_table(training["labels"], folder / "labels.csv")
    return folder / "cases.csv", folder / "labels.csv"


def check(folder: Path, training: dict[str, Any]) -> Reply:
    with session(1, progress) as run:
        entries, table = checked_training_set(*_training(folder, training))
    return {
        "subjects": len(entries),
        "labels": len(table) - 1,
        "channels": len(entries[0].images),
        "warnings": run.warnings,
    }


def build(folder: Path, training: dict[str, Any], path: str, mirror: bool, keep_scans: bool) -> Reply:
    check_atlas_target(Path(path))
    atlas = hierseg.build_atlas(*_training(folder, training), mirror=mirror, keep_scans=keep_scans, progress=progress)
    atlas.save(path)
    return {"info": atlas.info, "warnings": atlas.warnings}


def inspect(folder: Path, atlas: str | None, priors: bool) -> Reply:
    progress("Reading the atlas", 0)
    if priors:
        images = ["probabilities"]
    else:
        images = []
    return reply_with(folder, atlas_picture(atlas_from(atlas)), images, [])


def validate(folder: Path, training: dict[str, Any], method: str, folds: int | None) -> Reply:
    found = hierseg.validate_atlas(
        *_training(folder, training), method=method, folds=folds, workers=1, progress=progress
    )
    return {"rows": found.summary, "warnings": found.warnings}


_ALL: tuple[Callable[..., Reply], ...] = (segment, sequence, tune, rerun, remeasure, check, build, inspect, validate)
ACTIONS = {action.__name__: action for action in _ALL}
