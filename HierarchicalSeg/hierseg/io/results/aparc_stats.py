"""The cortical regions in the layout of FreeSurfer's aparc.stats, which its table scripts read."""

from pathlib import Path

import numpy as np

from hierseg.core.cortical_regions import SIDES, number_of
from hierseg.core.measures import measures
from hierseg.core.result import Segmentation
from hierseg.core.surface import SHORT, Hemisphere
from hierseg.core.version import __version__
from hierseg.io.results.aseg_stats import measure_lines

NAMES = {side: f"{short}.aparc.DKTatlas.stats" for side, short in SHORT.items()}
_COLUMNS = (
    "StructName",
    "NumVert",
    "SurfArea",
    "GrayVol",
    "ThickAvg",
    "ThickStd",
    "MeanCurv",
    "GausCurv",
    "FoldInd",
    "CurvInd",
)


def write_aparc_stats(result: Segmentation, surface: Hemisphere, folder: Path) -> None:
    """The figures are those of cortex.csv. What was not measured is nan, as are the four columns of curvature."""
    short, prefix, found = SHORT[surface.side], SIDES[surface.side][1], measures(result.tables)
    rows, numbers = [row for row in result.tables["cortex.csv"] if str(row["name"]).startswith(prefix)], surface.numbers
    lines = [
        "# Table of FreeSurfer cortical parcellation anatomical statistics",
        "#",
        f"# generating_program hierseg {__version__}",
        "# anatomy_type surface",
        f"# hemi {short}",
        f"# Measure Cortex, NumVert, Number of Vertices, {np.count_nonzero(numbers)}, unitless",
        f"# Measure Cortex, WhiteSurfArea, White Surface Total Area, {found.get(f'{short}_WhiteSurfArea_area', np.nan)}, mm^2",
        f"# Measure Cortex, MeanThickness, Mean Thickness, {found.get(f'{short}_MeanThickness_thickness', np.nan)}, mm",
        *(
            line
            for line in measure_lines(result)
            if line.split(", ")[1] in ("BrainSegVol", "BrainSegVolNotVent", "CortexVol", "eTIV")
        ),
        f"# NTableCols {len(_COLUMNS)}",
        *(f"# TableCol {number:2} ColHeader {name}" for number, name in enumerate(_COLUMNS, 1)),
        f"# ColHeaders {' '.join(_COLUMNS)}",
    ]
    for row in rows:
        name = str(row["name"])
        mm = surface.thickness_mm[numbers == number_of(name)]
        if row["thickness_mm"]:
            area, mean, spread = (row["area_mm2"], row["thickness_mm"], mm.std())
        else:
            area, mean, spread = (np.nan,) * 3
        figures = f"{len(mm):6} {area:6.0f} {row['volume_mm3']:6.0f} {mean:6.3f} {spread:5.3f}"
        lines.append(f"{name.removeprefix(prefix):40} {figures} nan nan nan nan")
    (folder / NAMES[surface.side]).write_text("\n".join(lines) + "\n", "utf-8", newline="\n")
