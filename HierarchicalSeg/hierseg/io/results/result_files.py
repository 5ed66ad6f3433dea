"""The files of one result."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from hierseg.core.result import NOT_OWN_SIZE, Segmentation, yes_or_no
from hierseg.io.files.output import RECORD
from hierseg.io.files.text import read_text, write_json
from hierseg.io.images.volumes import write_volume
from hierseg.io.results import aparc_stats, aseg_stats, gifti
from hierseg.io.results.seg_nrrd import write_segmentation
from hierseg.io.tables.spreadsheets import parse_table, write_table
from hierseg.kernels.threads import together

USUAL_FILES = ("labels.nii.gz", "segmentation.seg.nrrd", "volumes.csv", aseg_stats.NAME, "report.html", RECORD)
INTRACRANIAL = "Intracranial volume"
RUN_VERSION = 1


def volume_rows(result: Segmentation) -> list[dict[str, object]]:
    scaled = bool(result.scan and result.scan.in_template_space)
    noted = scaled or any(s.note for s in result.structures)
    rows: list[dict[str, object]] = []
    for structure in result.structures:
        row: dict[str, object] = {
            "id": structure.label.id,
            "name": structure.label.name,
            "volume_mm3": round(structure.volume_mm3, 1),
            "partial_volume_mm3": round(structure.partial_volume_mm3, 1),
            "cut": yes_or_no(structure.cut),
        }
        if structure.norm is not None:
            z, percentile = structure.norm
            row |= {"z": z and round(z, 2), "percentile": percentile and round(percentile, 1)}
        if noted:
            row["note"] = structure.note
        rows.append(row)
    if result.intracranial_mm3 is not None:
        mm3 = round(result.intracranial_mm3, 1)
        rows.append(
            dict.fromkeys(rows[0]) | {"name": INTRACRANIAL, "volume_mm3": mm3, "partial_volume_mm3": mm3, "cut": "no"}
        )
        if scaled:
            rows[-1]["note"] = f"the scan {NOT_OWN_SIZE}"
    return rows


def write_result(
    result: Segmentation, record: Mapping[str, Any], files: Mapping[str, bytes], maps: list[str], folder: Path
) -> None:
    """All but the report and the record. `files` are further files by name, and `maps` the further volumes to write."""
    our_names = record["settings"].get("atlas", "shipped") == "shipped"
    together(
        partial(write_volume, result.labels, folder / "labels.nii.gz"),
        partial(write_segmentation, result, folder / "segmentation.seg.nrrd"),
        partial(aseg_stats.write_aseg_stats, result, folder / aseg_stats.NAME, our_names),
    )
    for surface in result.surfaces:
        if "cortex.csv" in result.tables:
            aparc_stats.write_aparc_stats(result, surface, folder)
        if result.gives_surfaces:
            together(*gifti.writers(surface, result.vertex_thickness(surface), folder))
    write_table(volume_rows(result), folder / "volumes.csv")
    write_tables(result.tables, result.columns, folder)
    for name, content in files.items():
        (folder / name).write_bytes(content)
    for name in maps:
        write_volume(result.maps[name](), folder / f"{name}.nii.gz")


def write_tables(
    tables: Mapping[str, list[dict[str, object]]], columns: Mapping[str, tuple[str, ...]], folder: Path
) -> None:
    """`columns` gives the header of a table with no rows."""
    for name, rows in tables.items():
        if rows:
            write_table(rows, folder / name)
        else:
            (folder / name).write_text(",".join(columns[name]) + "\n", "utf-8")


def write_record(record: Mapping[str, Any], folder: Path) -> None:
    """Last, since it lists the folder's files."""
    files = sorted([*(file.name for file in folder.iterdir()), RECORD])
    write_json({"format": "hierseg run", "version": RUN_VERSION, **record, "files": files}, folder / RECORD)


def structure_names(folder: Path) -> dict[int, str]:
    """The names in a result's volumes.csv, if the folder has one."""
    path = folder / "volumes.csv"
    rows = None
    if path.is_file():
        rows = parse_table(read_text(path, "a table of volumes"), path, ("id", "name"))
    return {int(row.cells["id"]): row.cells["name"] for row in rows or [] if row.cells["id"].isdecimal()}
