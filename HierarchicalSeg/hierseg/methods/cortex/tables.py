"""The tables that go with cortical regions."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from hierseg.core.cortical_regions import lobe_name, number_of, region_named
from hierseg.core.result import Measured, Segmentation, yes_or_no
from hierseg.core.run import stage
from hierseg.core.surface import Hemisphere
from hierseg.kernels.threads import together
from hierseg.methods.regions import count_figures

_LACKING = "a part of it is missing from the scan or excluded"


def with_thickness(result: Segmentation, surfaces: Sequence[Hemisphere]) -> Segmentation:
    """With the surfaces, which are in RAS, and with cortex.csv for the regions that the result has."""
    with stage("Measuring thickness"):
        together(*(partial(getattr, own, "thickness_mm") for own in surfaces))
        by_side = {own.side: own for own in surfaces}
        rows = [
            _row(structure, lobe_name(region, structure.label.side), by_side.get(structure.label.side))
            for structure in result.structures
            if (region := region_named(structure.label.name))
        ]
    tables = dict(result.tables)
    if rows:
        tables["cortex.csv"] = rows
    return replace(result, surfaces=tuple(surfaces), tables=tables)


def _row(structure: Measured, lobe: str, surface: Hemisphere | None) -> dict[str, object]:
    label, thickness, area, note = structure.label, None, None, ""
    if surface:
        own = surface.regions == number_of(label.name)
        mm2 = surface.area_mm2[own & surface.is_cortex]
        if structure.cut or not len(mm2):
            note = _LACKING
        else:
            thickness = round(float(np.average(surface.thickness_mm[own & surface.is_cortex], weights=mm2)), 3)
            area = round(float(mm2.sum()), 1)
    return {
        "id": label.id,
        "name": label.name,
        "lobe": lobe,
        "volume_mm3": round(structure.volume_mm3, 1),
        "thickness_mm": thickness,
        "cut": yes_or_no(structure.cut),
        "area_mm2": area,
        "note": note,
    }


def lobe_rows(regions: Sequence[dict[str, object]], cavity: float | None) -> list[dict[str, object]]:
    """The rows of regions.csv, summed by lobe."""
    lobes: dict[tuple[str, str], list[dict[str, object]]] = {}
    for row in regions:
        if region := region_named(str(row["name"])):
            lobes.setdefault((lobe_name(region, str(row["side"])), str(row["side"])), []).append(row)
    return [
        {"name": name, "side": side, "regions": len(rows)}
        | count_figures(
            {word: sum(float(str(row[f"{word}_mm3"])) for row in rows) for word in ("grey", "white", "csf")}, cavity
        )
        | {"cut": yes_or_no(any(row["cut"] == "yes" for row in rows))}
        for (name, side), rows in lobes.items()
    ]
