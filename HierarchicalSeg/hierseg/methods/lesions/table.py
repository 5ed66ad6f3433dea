"""lesions.csv: a row for each lesion."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage

from hierseg.core.cortical_regions import region_named
from hierseg.core.result import Segmentation
from hierseg.core.volume import moved
from hierseg.methods.lesions.finding import TOUCHING
from hierseg.methods.lesions.settings import LESION_SEARCH

COLUMNS = ("lesion", "kind", "side", "volume_mm3", "right_mm", "anterior_mm", "superior_mm")
_BELOW_THE_TENTORIUM = ("brain stem", "cerebellar white", "cerebellar cortex", "fourth ventricle")


def _numbers(result: Segmentation, *keys: str) -> list[int]:
    return [x.label.id for x in result.structures if x.label.key in keys]


def with_table(result: Segmentation) -> Segmentation:
    """With a row for each connected lesion, largest first."""
    labels = result.labels
    pieces = ndimage.label(np.isin(labels.data, _numbers(result, "lesion")), TOUCHING)[0]
    reach = np.maximum(
        np.round(LESION_SEARCH.touching_mm / labels.spacing_mm), labels.spacing_mm < 2 * LESION_SEARCH.touching_mm
    ).astype(int)
    cortex = [*_numbers(result, "cortex"), *(x.label.id for x in result.structures if region_named(x.label.name))]
    ventricles, below = _numbers(result, "ventricle", "temporal horn"), _numbers(result, *_BELOW_THE_TENTORIUM)
    left = [x.label.id for x in result.structures if x.label.side == "left"]
    found: list[tuple[Any, ...]] = []
    for number, tight in enumerate(ndimage.find_objects(pieces), 1):
        box = tuple(slice(max(0, s.start - n), s.stop + n) for s, n in zip(tight, reach, strict=True))
        inside, values = pieces[box] == number, labels.data[box]
        beside = values[ndimage.maximum_filter(inside, 2 * reach + 1) & ~inside]
        if beside.size and np.isin(beside, below).mean() > 0.5:
            kind = "infratentorial"
        elif np.isin(beside, ventricles).any():
            kind = "periventricular"
        else:
            if np.isin(beside, cortex).any():
                kind = "juxtacortical"
            else:
                kind = "deep"
        centre = moved(labels.affine, np.argwhere(inside).mean(axis=0)[None] + [s.start for s in box])[0]
        on_left = np.isin(values[inside], left).mean()
        if LESION_SEARCH.least_of_a_side < on_left < 1 - LESION_SEARCH.least_of_a_side:
            side = "both"
        elif on_left > 0.5:
            side = "left"
        else:
            side = "right"
        found.append(
            (kind, side, round(float(inside.sum() * labels.voxel_mm3), 1), *(round(float(x), 1) for x in centre))
        )
    found.sort(key=lambda row: -row[2])
    rows: list[dict[str, object]] = [dict(zip(COLUMNS, (n, *row), strict=True)) for n, row in enumerate(found, 1)]
    return replace(result, tables=result.tables | {"lesions.csv": rows}, columns={"lesions.csv": COLUMNS})
