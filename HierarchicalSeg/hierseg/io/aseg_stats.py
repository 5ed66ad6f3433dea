"""Volumes in the layout of FreeSurfer's aseg.stats, which many scripts read."""

import re
from pathlib import Path

import numpy as np

from hierseg.core.result import Segmentation
from hierseg.core.version import __version__

NAME = "aseg.stats"
_COLUMNS = (
    "Index",
    "SegId",
    "NVoxels",
    "Volume_mm3",
    "StructName",
    "normMean",
    "normStdDev",
    "normMin",
    "normMax",
    "normRange",
)
_DEEP = ("thalamus", "caudate", "putamen", "pallidum", "hippocampus", "amygdala", "accumbens", "ventral diencephalon")
_FLUID = ("ventricle", "temporal horn", "third ventricle", "fourth ventricle", "fifth ventricle", "choroid plexus")
_WHITE, _TISSUE = ("white", "lesion"), ("cortex", "cerebellar cortex", "cerebellar white", "vessel", *_DEEP)
_MEASURES = (  # FreeSurfer's two names and its description, then the structures and the side that are summed
    ("BrainSeg, BrainSegVol, Brain Segmentation Volume", (*_WHITE, *_TISSUE, *_FLUID), ""),
    ("BrainSegNotVent, BrainSegVolNotVent, Brain Segmentation Volume Without Ventricles", (*_WHITE, *_TISSUE), ""),
    ("VentricleChoroidVol, VentricleChoroidVol, Volume of ventricles and choroid plexus", _FLUID, ""),
    ("lhCortex, lhCortexVol, Left hemisphere cortical gray matter volume", ("cortex",), "left"),
    ("rhCortex, rhCortexVol, Right hemisphere cortical gray matter volume", ("cortex",), "right"),
    ("Cortex, CortexVol, Total cortical gray matter volume", ("cortex",), ""),
    ("lhCerebralWhiteMatter, lhCerebralWhiteMatterVol, Left hemisphere cerebral white matter volume", _WHITE, "left"),
    ("rhCerebralWhiteMatter, rhCerebralWhiteMatterVol, Right hemisphere cerebral white matter volume", _WHITE, "right"),
    ("CerebralWhiteMatter, CerebralWhiteMatterVol, Total cerebral white matter volume", _WHITE, ""),
    ("SubCortGray, SubCortGrayVol, Subcortical gray matter volume", _DEEP, ""),
    ("TotalGray, TotalGrayVol, Total gray matter volume", ("cortex", "cerebellar cortex", *_DEEP), ""),
)


def measure_lines(result: Segmentation) -> list[str]:
    lines = []
    keys = [structure.label.structure.key if structure.label.structure else "" for structure in result.structures]
    whole_brain = {"white", "cortex", "thalamus", "cerebellar cortex"} <= set(keys)
    for names, summed, side in _MEASURES * whole_brain:
        parts = [
            s for s, key in zip(result.structures, keys, strict=True) if key in summed and side in ("", s.label.side)
        ]
        lines.append(f"# Measure {names}, {sum(part.volume_mm3 for part in parts):.6f}, mm^3")
    if result.intracranial_mm3 is not None:
        names = "EstimatedTotalIntraCranialVol, eTIV, Estimated Total Intracranial Volume"
        lines.append(f"# Measure {names}, {result.intracranial_mm3:.6f}, mm^3")
    return lines


def write_aseg_stats(result: Segmentation, path: Path) -> None:
    """`Volume_mm3` is that of volumes.csv, and the intensities are the first scan's own."""
    lines = [
        "# Title Segmentation Statistics",
        "#",
        f"# generating_program hierseg {__version__}",
        "# anatomy_type volume",
        *measure_lines(result),
    ]
    lines.append(f"# VoxelVolume_mm3 {result.labels.voxel_mm3:g}")
    lines += [f"# TableCol {number:2} ColHeader {name}" for number, name in enumerate(_COLUMNS, 1)]
    lines += [
        f"# NRows {len(result.structures)}",
        f"# NTableCols {len(_COLUMNS)}",
        f"# ColHeaders  {' '.join(_COLUMNS)}",
    ]
    for number, (structure, figures) in enumerate(zip(result.structures, _intensities(result), strict=True), 1):
        name, voxels = (
            re.sub(r"[\s#]+", "-", structure.label.name),
            round(structure.volume_mm3 / result.labels.voxel_mm3),
        )
        lines.append(
            f"{number:3} {structure.label.id:4} {voxels:9} {structure.volume_mm3:10.1f}  {name:32} "
            + " ".join(f"{x:10.4f}" for x in figures)
        )
    path.write_text("\n".join(lines) + "\n", "utf-8", errors="backslashreplace", newline="\n")


def _intensities(result: Segmentation) -> np.ndarray:
    """(structures, 5) The mean, standard deviation, least, greatest and range."""
    ids, labels = np.array([structure.label.id for structure in result.structures]), result.labels.data.ravel(order="F")
    at, order = np.flatnonzero(labels), np.argsort(ids)
    values = np.nan_to_num((result.scan or result.labels).data.ravel(order="F")[at].astype(float))
    rows = order[np.searchsorted(ids[order], labels[at])]
    count, total, squares = (np.bincount(rows, weights, len(ids)) for weights in (None, values, values**2))
    low, high = np.full(len(ids), np.inf), np.full(len(ids), -np.inf)
    np.minimum.at(low, rows, values)
    np.maximum.at(high, rows, values)
    mean = total / np.maximum(count, 1)
    deviation = np.sqrt(np.maximum(squares - count * mean**2, 0) / np.maximum(count - 1, 1))
    return np.where(count[:, None] > 0, np.c_[mean, deviation, low, high, high - low], 0)
