"""The closed surfaces that Slicer shows in 3D.

Slicer would search the whole volume for each of a hundred segments, and hold up the window meanwhile. Here its converter gets
one segment's own box at a time.
"""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import slicer
import vtk
from vtk.util.numpy_support import numpy_to_vtk

from HierarchicalSegLib.logic import segments

_SECONDS_AT_A_TIME = 0.2


def closed_surfaces(segmentation: Any, settings_from: Any) -> Iterator[tuple[str, Any]]:
    """Each segment's ID and surface. Both arguments are a node's GetSegmentation(), and the second gives the smoothing."""
    from scipy import ndimage

    boxes: dict[Any, list[Any]] = {}
    for key in segmentation.GetSegmentIDs():
        value = segmentation.GetSegment(key).GetLabelValue()
        image = segmentation.GetSegment(key).GetRepresentation(segments.LABEL_MAP)
        if image not in boxes:
            boxes[image] = ndimage.find_objects(segments.voxels_of(image))
        box = None
        if value <= len(boxes[image]):
            box = boxes[image][value - 1]
        if box:
            surface = _surface(image, box, value, settings_from)
        else:
            surface = vtk.vtkPolyData()
        yield key, surface


def _surface(layer: Any, box: tuple[slice, ...], value: int, settings_from: Any) -> Any:
    inside = np.uint8(segments.voxels_of(layer)[box] == value)
    image, segment, alone = slicer.vtkOrientedImageData(), slicer.vtkSegment(), slicer.vtkSegmentation()
    image.CopyDirections(layer)
    image.SetOrigin(layer.GetOrigin())
    image.SetSpacing(layer.GetSpacing())
    corners = zip(layer.GetExtent()[::2], box[::-1], strict=True)
    image.SetExtent([end for start, side in corners for end in (start + side.start, start + side.stop - 1)])
    image.GetPointData().SetScalars(numpy_to_vtk(inside.ravel(), deep=True))
    segment.AddRepresentation(segments.LABEL_MAP, image)
    alone.CopyConversionParameters(settings_from)
    alone.AddSegment(segment, "only")
    alone.CreateRepresentation(segments.SURFACE)
    return segment.GetRepresentation(segments.SURFACE)


class Showing:
    """Like a task, but its work is done here: a little in each call of `done()`, or all that is left in `result()`."""

    log = ""

    def __init__(self, node: Any) -> None:
        self._node, self._made = node, dict[str, Any]()
        self._state = self._now()
        own = node.GetSegmentation()
        has_voxels = own.GetSourceRepresentationName() == segments.LABEL_MAP
        if has_voxels:
            self._coming = closed_surfaces(own, own)
        else:
            self._coming = iter(())

    def _now(self) -> object:
        images = [(key, segment.GetRepresentation(segments.LABEL_MAP)) for key, segment in segments.each(self._node)]
        return [(key, image and image.GetMTime()) for key, image in images]

    def progress(self) -> tuple[str, float]:
        return "Making the 3D view", len(self._made) / max(1, len(segments.each(self._node)))

    def done(self) -> bool:
        if self._now() != self._state:
            return True
        deadline = time.monotonic() + _SECONDS_AT_A_TIME
        for key, surface in self._coming:
            self._made[key] = surface
            if time.monotonic() > deadline:
                return False
        return True

    def cancel(self) -> None:
        self._made.clear()

    def result(self) -> None:
        """If the segments were edited meanwhile, Slicer makes them all afresh."""
        own = self._node.GetSegmentation()
        if self._now() != self._state or not (made := self._made | dict(self._coming)):
            self._node.CreateClosedSurfaceRepresentation()
            return
        with segments.one_redraw(self._node):
            for key, surface in made.items():
                own.GetSegment(key).AddRepresentation(segments.SURFACE, surface)
            own.InvokeEvent(own.ContainedRepresentationNamesModified)
