"""A result measured again, after its labels were changed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hierseg.core.labels import Label
from hierseg.core.result import Measured, Segmentation
from hierseg.core.run import warn
from hierseg.core.volume import Volume
from hierseg.fit.scans import Scans
from hierseg.methods.lesions.table import with_table

BY_HAND = "corrected by hand"
_OLD_SURFACES = "thickness and area are from before the labels were changed"
_ROUNDING_MM3 = 0.06  # Tables give volumes to a tenth of a cubic millimetre.
Rows = list[dict[str, Any]]


@dataclass(frozen=True)
class Segment:
    label: Label
    layer: int  # Segments that overlap lie in different volumes.
    value: int  # of its voxels in that volume
    before: Measured | None  # None if the user added it


def recounted(
    scan: Volume,
    layers: Sequence[Volume],
    segments: Sequence[Segment],
    intracranial_mm3: float | None,
    tables: Mapping[str, Rows],
) -> Segmentation:
    """`tables` are the earlier result's further tables. Those of lesions and of the cortex follow the new labels."""
    counts = [np.bincount(layer.data.ravel(order="K")) for layer in layers]
    structures = []
    for segment in segments:
        voxels = counts[segment.layer][segment.value : segment.value + 1].sum()
        structures.append(_measured(segment, int(voxels), layers[segment.layer].voxel_mm3))
    upright = Scans.of([scan], denoise=False)
    backdrop = Volume(upright.values[..., 0], upright.grid.affine)
    labels = _flattened(scan, layers, segments)
    result = Segmentation(labels, structures, intracranial_mm3, backdrop, {}, tables=dict(tables), scan=scan)
    if "cortex.csv" in tables:
        result.tables["cortex.csv"] = _cortex_rows(tables["cortex.csv"], structures)
    if "lesions.csv" in tables:
        return with_table(result)
    return result


def _measured(segment: Segment, voxels: int, voxel_mm3: float) -> Measured:
    """The partial volume moves by as much as was added or taken away, since the new border has no tissue shares."""
    before, mm3 = segment.before, voxels * voxel_mm3
    if before is None:
        return Measured(segment.label, mm3, mm3, False, note="added by hand")
    if abs(mm3 - before.volume_mm3) < max(_ROUNDING_MM3, voxel_mm3 / 2):
        return replace(before, label=segment.label)
    if mm3:
        partial_mm3 = max(0.0, before.partial_volume_mm3 + mm3 - before.volume_mm3)
    else:
        partial_mm3 = 0.0
    now = replace(before, label=segment.label, volume_mm3=mm3, partial_volume_mm3=partial_mm3)
    if "by hand" in before.note:
        return now
    return now.noted(BY_HAND)


def _flattened(scan: Volume, layers: Sequence[Volume], segments: Sequence[Segment]) -> Volume:
    """One label for each of the scan's voxels. Where segments overlap, the first layer's is taken."""
    labels, shared = np.zeros(scan.data.shape, np.int32), 0
    for index, layer in enumerate(layers):
        own = [segment for segment in segments if segment.layer == index]
        numbers = np.zeros(max([int(layer.data.max()), *(segment.value for segment in own)]) + 1, np.int32)
        numbers[[segment.value for segment in own]] = [segment.label.id for segment in own]
        placed = numbers[layer.resampled(scan.data.shape, scan.affine, order=0).data]
        shared += int(np.count_nonzero((labels > 0) & (placed > 0)))
        labels = np.where(labels > 0, labels, placed)
    if shared:
        warn(
            f"Segments overlap in {shared * scan.voxel_mm3:,.0f} mm³. Each is measured whole, so their volumes must not be summed."
        )
    return scan.like(labels)


def _cortex_rows(rows: Rows, structures: Sequence[Measured]) -> Rows:
    volumes = {str(structure.label.id): round(structure.volume_mm3, 1) for structure in structures}
    new = []
    for row in rows:
        mm3 = volumes.get(str(row["id"]))
        if mm3 is not None and abs(mm3 - row["volume_mm3"]) > _ROUNDING_MM3:
            new.append(row | {"volume_mm3": mm3, "note": row.get("note") or _OLD_SURFACES})
        elif mm3 is not None:
            new.append(row)
    return new
