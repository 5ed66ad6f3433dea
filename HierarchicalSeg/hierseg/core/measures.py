"""A result's numbers beside its volumes, under the names that they have in a study's tables.

Thickness and area are named as in the tables of FreeSurfer's aparcstats2table.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hierseg.core.cortical_regions import REGIONS, region_named
from hierseg.core.surface import SHORT

Rows = Sequence[Mapping[str, Any]]
LESION_KINDS = ("periventricular", "juxtacortical", "infratentorial", "deep")
LESION_COUNT = "Lesion count"
FURTHER_SCORES = "further_scores.csv"  # their z-scores, in the folder of one result
STUDY_TABLES = {"thickness.csv": "_thickness", "area.csv": "_area", "lesion_counts.csv": "count"}
"""The tables that a batch writes them to, by how their names end."""


def measures(tables: Mapping[str, Rows]) -> dict[str, float]:
    """From cortex.csv and lesions.csv, whose cells may be numbers or text. What was not measured is NaN."""
    found: dict[str, float] = {}
    for short in SHORT.values():
        rows = [row for row in tables.get("cortex.csv", ()) if row["name"].startswith(f"ctx-{short}-")]
        mm, mm2 = (np.array([float(row.get(key) or "nan") for row in rows]) for key in ("thickness_mm", "area_mm2"))
        for row, thickness, area in zip(rows, mm.tolist(), mm2.tolist(), strict=True):
            if region := region_named(row["name"]):
                found |= {f"{short}_{region.key}_thickness": thickness, f"{short}_{region.key}_area": area}
        if len(rows) == len(REGIONS):
            found[f"{short}_MeanThickness_thickness"] = round(float(mm @ mm2 / mm2.sum()), 3)
            found[f"{short}_WhiteSurfArea_area"] = round(float(mm2.sum()), 1)
    if "lesions.csv" in tables:
        kinds = [row["kind"] for row in tables["lesions.csv"]]
        found[LESION_COUNT] = len(kinds)
        found |= {f"{kind.capitalize()} lesion count": kinds.count(kind) for kind in LESION_KINDS}
    return found
