"""The tables that go with cortical regions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hierseg.core.cortical_regions import lobe_name, region_named
from hierseg.core.result import Segmentation
from hierseg.core.run import stage, warn
from hierseg.fit.model import Fit
from hierseg.methods.cortex.thickness import mean_thickness
from hierseg.methods.regions import count_figures

_COARSEST_FOR_THICKNESS_MM = 1.6  # Larger voxels do not resolve a cortex of 2.5 mm. A convention.


def with_thickness(result: Segmentation, fit: Fit) -> Segmentation:
    """With cortex.csv, for the regions that the result has."""
    assert fit.regions
    divided, table = fit.regions.divided, fit.atlas.table
    labels, posterior = fit.regions.labels, fit.regions.posterior
    is_white = fit.undivided.atlas.table.mask(lambda label: label.in_brain and label.kind == "WM")
    with stage("Measuring thickness"):
        grey, white = (posterior.expected(mask) for mask in (divided.is_cortex, is_white))
        mm = mean_thickness(
            fit.voxels, grey, white, divided.labels(labels, fit.regions.chances.labels[:, 0]), len(table)
        )
    if (coarsest := fit.scans.first.spacing_mm.max()) > _COARSEST_FOR_THICKNESS_MM:
        warn(f"Voxels of {coarsest:.1f} mm are too coarse for cortical thickness, so cortex.csv gives only volumes.")
        mm[:] = np.nan
    by_name = {
        label.name: None if np.isnan(thickness) else round(float(thickness), 3)
        for label, thickness in zip(table, mm, strict=True)
    }
    rows: list[dict[str, object]] = [
        {"id": x.label.id, "name": x.label.name, "lobe": lobe_name(region, x.label.side)}
        | {"volume_mm3": round(x.volume_mm3, 1), "thickness_mm": by_name[x.label.name], "cut": "yes" if x.cut else "no"}
        for x in result.structures
        if (region := region_named(x.label.name)) and x.label.name in by_name
    ]
    return replace(result, tables=result.tables | ({"cortex.csv": rows} if rows else {}))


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
        | {"cut": "yes" if any(row["cut"] == "yes" for row in rows) else "no"}
        for (name, side), rows in lobes.items()
    ]
