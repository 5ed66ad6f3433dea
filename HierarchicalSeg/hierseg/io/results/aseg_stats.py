"""Volumes in the layout of FreeSurfer's aseg.stats, which many scripts read."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hierseg.core.result import Measured, Segmentation
from hierseg.core.version import __version__
from hierseg.kernels import runs
from hierseg.kernels.threads import in_cached_pieces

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
_LATERAL = ("ventricle", "temporal horn", "choroid plexus")
_FLUID = (*_LATERAL, "third ventricle", "fourth ventricle", "fifth ventricle")
_WHITE, _TISSUE = ("white", "lesion"), ("cortex", "cerebellar cortex", "cerebellar white", "vessel", *_DEEP)
_MEASURES = (  # FreeSurfer's two names and its description, then the structures and the side that are summed
    ("BrainSeg, BrainSegVol, Brain Segmentation Volume", (*_WHITE, *_TISSUE, *_FLUID), ""),
    ("BrainSegNotVent, BrainSegVolNotVent, Brain Segmentation Volume Without Ventricles", (*_WHITE, *_TISSUE), ""),
    ("VentricleChoroidVol, VentricleChoroidVol, Volume of ventricles and choroid plexus", _LATERAL, ""),
    ("lhCortex, lhCortexVol, Left hemisphere cortical gray matter volume", ("cortex",), "left"),
    ("rhCortex, rhCortexVol, Right hemisphere cortical gray matter volume", ("cortex",), "right"),
    ("Cortex, CortexVol, Total cortical gray matter volume", ("cortex",), ""),
    ("lhCerebralWhiteMatter, lhCerebralWhiteMatterVol, Left hemisphere cerebral white matter volume", _WHITE, "left"),
    ("rhCerebralWhiteMatter, rhCerebralWhiteMatterVol, Right hemisphere cerebral white matter volume", _WHITE, "right"),
    ("CerebralWhiteMatter, CerebralWhiteMatterVol, Total cerebral white matter volume", _WHITE, ""),
    ("SubCortGray, SubCortGrayVol, Subcortical gray matter volume", _DEEP, ""),
    ("TotalGray, TotalGrayVol, Total gray matter volume", ("cortex", "cerebellar cortex", *_DEEP), ""),
)


@dataclass(frozen=True)
class _Row:
    number: int
    name: str
    parts: list[Measured]

    @classmethod
    def of(cls, structure: Measured) -> "_Row":
        return cls(structure.label.id, structure.label.name, [structure])


def _in_freesurfers_terms(result: Segmentation) -> list[_Row]:
    """Two of our names mean something else to FreeSurfer.

    Its CSF is a millilitre behind the third ventricle. And what is dark in the white matter of a T1 scan it does not call a lesion.
    """
    keys = [x.label.key for x in result.structures]
    rows, patches = [], []
    for structure, key in zip(result.structures, keys, strict=True):
        if key == "csf" and "ventricle" in keys:
            rows.append(_Row(257, "CSF-ExtraCerebral", [structure]))
        elif key == "csf":
            rows.append(_Row(structure.label.id, "All-CSF", [structure]))
        elif key == "lesion" and "lesions.csv" not in result.tables:
            patches.append(structure)
        else:
            rows.append(_Row.of(structure))
    if patches and result.quality.get("contrast", "").startswith("T1"):
        rows.append(_Row(77, "WM-hypointensities", patches))
    return rows


def measure_lines(result: Segmentation) -> list[str]:
    lines = []
    keys = [structure.label.key for structure in result.structures]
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


def write_aseg_stats(result: Segmentation, path: Path, our_names: bool) -> None:
    """`Volume_mm3` is that of volumes.csv, and the intensities are the first scan's own.

    With `our_names` the labels are ours, and not those of a user's atlas, which keep their names.
    """
    if our_names:
        rows = _in_freesurfers_terms(result)
    else:
        rows = [_Row.of(x) for x in result.structures]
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
        f"# NRows {len(rows)}",
        f"# NTableCols {len(_COLUMNS)}",
        f"# ColHeaders  {' '.join(_COLUMNS)}",
    ]
    for number, (row, figures) in enumerate(zip(rows, _intensities(result, rows), strict=True), 1):
        name, mm3 = re.sub(r"[\s#]+", "-", row.name), sum(part.volume_mm3 for part in row.parts)
        lines.append(
            f"{number:3} {row.number:4} {round(mm3 / result.labels.voxel_mm3):9} {mm3:10.1f}  {name:32} "
            + " ".join(f"{x:10.4f}" for x in figures)
        )
    path.write_text("\n".join(lines) + "\n", "utf-8", errors="backslashreplace", newline="\n")


def _intensities(result: Segmentation, table: list[_Row]) -> np.ndarray:
    """(rows, 5) The mean, standard deviation, least, greatest and range."""
    labels, values = (volume.data.ravel(order="F") for volume in (result.labels, result.scan or result.labels))
    numbers = np.array(sorted(x.label.id for x in result.structures), np.int64)

    def piece(p: slice) -> np.ndarray:
        figures = np.tile([0, 0, 0, np.inf, -np.inf], (len(numbers), 1))
        runs.add_figures(labels[p].astype(np.int64), values[p].astype(float), numbers, figures)
        return figures

    pieces, by_row = np.array(in_cached_pieces(piece, len(labels))), np.empty((len(table), 5))
    for n, row in enumerate(table):
        own = pieces[:, np.searchsorted(numbers, [part.label.id for part in row.parts])].reshape(-1, 5)
        by_row[n] = *own[:, :3].sum(axis=0), own[:, 3].min(), own[:, 4].max()
    count, total, squares, low, high = by_row.T
    mean = total / np.maximum(count, 1)
    deviation = np.sqrt(np.maximum(squares - count * mean**2, 0) / np.maximum(count - 1, 1))
    return np.where(count[:, None] > 0, np.c_[mean, deviation, low, high, high - low], 0)
