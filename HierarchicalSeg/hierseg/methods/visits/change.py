"""The tables of change between visits."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import ndimage

from hierseg.core.measures import measures
from hierseg.core.result import SPECK_MM3, Segmentation, number_or_none
from hierseg.fit.model import Fit
from hierseg.methods.lesions.finding import TOUCHING
from hierseg.methods.visits.settings import VISITS

LESION_COLUMNS = ("visit", "change", "before_mm3", "after_mm3", "right_mm", "anterior_mm", "superior_mm")


def change_rows(results: Sequence[Segmentation], years: Sequence[float] | None) -> list[dict[str, object]]:
    """Each structure's partial volumes; its change from the earliest visit to the latest; and the slope through all."""
    rows: list[dict[str, object]] = []
    for found in zip(*(result.structures for result in results), strict=True):
        mm3 = np.array([x.partial_volume_mm3 for x in found])
        row: dict[str, object] = {"id": found[0].label.id, "name": found[0].label.name}
        row |= {f"visit{n}_mm3": round(float(volume), 1) for n, volume in enumerate(mm3, 1)}
        cut = any(x.cut for x in found)
        speck = mm3.min() < SPECK_MM3
        if cut or speck:
            compared = np.full_like(mm3, np.nan)
        else:
            compared = mm3
        row |= _change(compared, years)
        of_size = ""
        if speck:
            of_size = "too small for a percentage"
        notes = [found[0].note, of_size]
        if cut:
            note = "not wholly in every visit's scan"
        else:
            note = "; ".join(filter(None, notes))
        rows.append(row | {"note": note})
    return rows


def further_rows(results: Sequence[Segmentation], years: Sequence[float] | None) -> list[dict[str, object]]:
    """The same for thickness, area and the counts of lesions."""
    each, rows = [measures(result.tables) for result in results], []
    for name in each[0]:
        values = np.array([own[name] for own in each], float)
        cells = {f"visit{n}": number_or_none(own[name]) for n, own in enumerate(each, 1)}
        rows.append({"name": name, **cells, **_change(values, years)})
    return rows


def _change(values: np.ndarray, years: Sequence[float] | None) -> dict[str, object]:
    if years:
        first, last = values[np.argsort(years)[[0, -1]]]
    else:
        first, last = values[[0, -1]]
    known = first > 0 and not np.isnan(values).any()
    overall = None
    if known:
        overall = round(float(100 * (last / first - 1)), 2)
    yearly = None
    if years and known:
        yearly = round(float(100 * np.polyfit(years, values, 1)[0] / first), 2)
    return {
        "change_percent": overall,
        "percent_per_year": yearly,
    }


def lesion_rows(
    fit: Fit, before: np.ndarray, after: np.ndarray, number: int, to_ras: Callable[[np.ndarray], np.ndarray]
) -> list[dict[str, object]]:
    """The lesions of visit `number` that are new or have grown. The two masks are at `fit.voxels`.

    `to_ras` takes the mean head's working millimetres to that visit's RAS.
    """
    pieces = fit.voxels.read(ndimage.label(fit.voxels.paint(before | after), TOUCHING)[0])
    old, new = (np.bincount(pieces, mask) * fit.scans.grid.voxel_mm3 for mask in (before, after))
    rows: list[dict[str, object]] = []
    for piece in sorted(
        np.flatnonzero((new - old >= VISITS.least_lesion_gain_mm3) & (new >= VISITS.least_lesion_growth * old)),
        key=lambda n: -new[n],
    ):
        centre = to_ras(fit.voxels.points_mm[after & (pieces == piece)].mean(axis=0)[None])[0]
        figures = (round(float(x), 1) for x in (old[piece], new[piece], *centre))
        if old[piece]:
            kind = "grown"
        else:
            kind = "new"
        rows.append(dict(zip(LESION_COLUMNS, (number, kind, *figures), strict=True)))
    return rows
