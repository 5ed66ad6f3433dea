"""Redrawing a cerebral exterior at another tightness, without a new run."""

import io
from typing import Any

import numpy as np
import slicer

from HierarchicalSegLib.errors import HierarchicalSegError
from HierarchicalSegLib.logic import inputs, parts, segments, tables


def can_redraw(segmentation: Any) -> bool:
    store, margin = (parts.part_named(segmentation, name) for name in ("data", "margin"))
    return bool((store and store.GetParameter("outline")) or (margin and margin.GetImageData()))


def _labels(segmentation: Any, tightness: float) -> tuple[np.ndarray, np.ndarray]:
    if content := parts.kept(segmentation, "outline"):
        with np.load(io.BytesIO(content)) as kept:
            return kept["sides"] * (kept["levels"] > round(100 * tightness)), kept["affine"]
    margin, sides = (
        parts.part_named(segmentation, name) for name in ("margin", "sides")
    )  # as the first release kept them
    inside = slicer.util.arrayFromVolume(margin) > tightness / 2
    return slicer.util.arrayFromVolume(sides) * inside, inputs.affine_of(margin)


def redraw(segmentation: Any, tightness: float) -> None:
    if not can_redraw(segmentation):
        raise HierarchicalSegError(f'"{segmentation.GetName()}" is not a cerebral exterior. Run that method first.')
    (labels, affine), rows = _labels(segmentation, tightness), []
    table = parts.part_named(segmentation, "volumes")
    if table:
        before = {row["id"]: row for row in tables.rows_of(table)}
    else:
        before = {}
    with segments.our_change(segmentation):
        for number in (1, 2):
            if segment := segmentation.GetSegmentation().GetSegment(f"Segment_{number}"):
                inside = (labels == number).astype(np.uint8)
                grid = slicer.vtkMRMLLabelMapVolumeNode()
                slicer.util.updateVolumeFromArray(grid, inside)
                image = slicer.vtkOrientedImageData()
                image.ShallowCopy(grid.GetImageData())
                image.SetImageToWorldMatrix(slicer.util.vtkMatrixFromArray(affine))
                logic = slicer.vtkSlicerSegmentationsModuleLogic
                logic.SetBinaryLabelmapToSegment(image, segmentation, f"Segment_{number}", logic.MODE_REPLACE)
                mm3 = round(float(inside.sum() * abs(np.linalg.det(affine[:3, :3]))), 1)
                row = before.get(str(number), {"name": segments.about(segment).get("name")})
                rows.append(
                    row | {"id": number, "volume_mm3": mm3, "partial_volume_mm3": mm3, "z": None, "percentile": None}
                )
    tables.set_volumes(segmentation, {1, 2}, rows)
    parts.record_change(segmentation, tightness=tightness)
