"""The cortical surfaces as model nodes."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import slicer
import vtk
from vtk.util import numpy_support

from HierarchicalSegLib.errors import HierarchicalSegError
from hierseg.core.cortical_regions import REGIONS, SIDES
from hierseg.core.surface import SHORT, THICKNESS_COLOURS, THICKNESS_RANGE_MM

COLOURINGS = ("region", "thickness")
_COLOURS = "HierarchicalSeg.colours"  # An attribute of a colour node, which names its colouring.
_GREY = (0.6, 0.6, 0.6)


def make_models(
    folder: Path, files: Mapping[str, str], segmentation: Any, part: Callable[[str, str], Any]
) -> dict[str, Any]:
    """`part` makes a node of a class and a title that belongs to the segmentation."""
    made, colours = {}, [_region_colours(part), _thickness_colours(part)]
    for side, file in files.items():
        with np.load(folder / file) as arrays:
            for kind in ("white", "pial"):
                made[f"{SHORT[side]}.{kind}"] = model = part("vtkMRMLModelNode", f"{SHORT[side]}.{kind}")
                model.SetAndObserveMesh(
                    _polygons(arrays[kind], arrays["triangles"], {x: arrays[x] for x in COLOURINGS})
                )
                model.SetAndObserveTransformNodeID(segmentation.GetTransformNodeID())
                model.CreateDefaultDisplayNodes()
                display = model.GetDisplayNode()
                display.SetVisibility2D(True)
                display.SetVisibility3D(kind == "pial")
    colour([*made.values(), *colours], COLOURINGS[0])
    return made


def colour(parts: Iterable[Any], by: str) -> None:
    """Colour the models among a segmentation's parts."""
    if by not in COLOURINGS:
        raise HierarchicalSegError(f'Surfaces cannot be coloured by "{by}". Use {" or ".join(COLOURINGS)}.')
    parts = list(parts)
    table = next((node for node in parts if node.GetAttribute(_COLOURS) == by), None)
    displays = [node.GetDisplayNode() for node in parts if node.IsA("vtkMRMLModelNode") and node.GetDisplayNode()]
    if not (table and displays):
        raise HierarchicalSegError("This result has no surfaces. Turn on Surfaces, and press Apply.")
    for display in displays:
        modifying = display.StartModify()
        display.SetActiveScalar(by, vtk.vtkAssignAttribute.POINT_DATA)
        display.SetAndObserveColorNodeID(table.GetID())
        display.SetScalarRangeFlag(display.UseColorNodeScalarRange)
        display.SetScalarVisibility(True)
        display.EndModify(modifying)


def colouring(parts: Iterable[Any]) -> str | None:
    """How the models among a segmentation's parts are coloured now, if there are any."""
    displays = (node.GetDisplayNode() for node in parts if node.IsA("vtkMRMLModelNode"))
    return next((display.GetActiveScalarName() for display in displays if display), None)


def _polygons(points: np.ndarray, triangles: np.ndarray, values: Mapping[str, np.ndarray]) -> Any:
    data, cells, places = vtk.vtkPolyData(), vtk.vtkCellArray(), vtk.vtkPoints()
    places.SetData(numpy_support.numpy_to_vtk(points, deep=True))
    cells.SetData(3, numpy_support.numpy_to_vtkIdTypeArray(triangles.ravel().astype(np.int64), deep=True))
    data.SetPoints(places)
    data.SetPolys(cells)
    for name, own in values.items():
        array = numpy_support.numpy_to_vtk(np.nan_to_num(own), deep=True)  # Saved models cannot hold NaN.
        array.SetName(name)
        data.GetPointData().AddArray(array)
    normals = vtk.vtkTriangleMeshPointNormals()
    normals.SetInputData(data)
    normals.Update()
    return normals.GetOutput()


def _region_colours(part: Callable[[str, str], Any]) -> Any:
    table = part("vtkMRMLColorTableNode", "region colours")
    table.SetTypeToUser()
    count = SIDES["right"][0] + REGIONS[-1].number + 1
    table.SetNumberOfColors(count)
    table.SetColor(0, "unknown", *_GREY, 1)
    for base, prefix in SIDES.values():
        for region in REGIONS:
            table.SetColor(base + region.number, prefix + region.key, *(c / 255 for c in region.color), 1)
    table.GetLookupTable().SetTableRange(0, count - 1)
    table.SetAttribute(_COLOURS, "region")
    return table


def _thickness_colours(part: Callable[[str, str], Any]) -> Any:
    table, ramp = part("vtkMRMLProceduralColorNode", "thickness colours"), vtk.vtkColorTransferFunction()
    table.SetType(slicer.vtkMRMLColorNode.User)
    ramp.AddRGBPoint(0, *_GREY)
    for mm, rgb in zip(np.linspace(*THICKNESS_RANGE_MM, len(THICKNESS_COLOURS)), THICKNESS_COLOURS, strict=True):
        ramp.AddRGBPoint(mm, *(c / 255 for c in rgb))
    table.SetAndObserveColorTransferFunction(ramp)
    table.SetAttribute(_COLOURS, "thickness")
    return table
