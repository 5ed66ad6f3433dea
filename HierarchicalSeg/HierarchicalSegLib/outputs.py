"""From a worker's reply to nodes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import slicer
import vtk

from HierarchicalSegLib import models
from HierarchicalSegLib.errors import HierarchicalSegError
from HierarchicalSegLib.packing import unpacked
from HierarchicalSegLib.segments import seal, set_about

ROLE = "HierarchicalSeg.part"
"""A segmentation refers to the tables, plots and volumes that were made with it, so that a new run replaces them."""


@dataclass
class Outputs:
    segmentation: Any
    tables: dict[str, Any] = field(default_factory=dict)  # "volumes", and "regions" from that method
    images: dict[str, Any] = field(default_factory=dict)  # volume nodes, by the image's name
    plot: Any = None  # a chart node
    warnings: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)
    models: dict[str, Any] = field(default_factory=dict)  # model nodes, by names such as "lh.pial"


def read_segments(folder: Path, reply: Mapping[str, Any]) -> Any:
    """The worker's segments, in a node outside the scene."""
    factory = slicer.vtkSegmentationConverterFactory.GetInstance()
    # slicer-core starts with no rules.
    if (made := factory.ConstructRepresentationObjectByRepresentation("Binary labelmap")) is None:
        factory.RegisterConverterRule(slicer.vtkBinaryLabelmapToClosedSurfaceConversionRule())
    else:
        made.UnRegister(None)  # it comes with a reference that nothing else would release
    scratch = slicer.vtkMRMLScene()
    node, storage = (
        scratch.AddNewNodeByClass(name) for name in ("vtkMRMLSegmentationNode", "vtkMRMLSegmentationStorageNode")
    )
    storage.SetFileName(str(folder / "result.seg.nrrd"))
    if not storage.ReadData(node):
        raise HierarchicalSegError("The result could not be read back. Check the temporary folder's disk.")
    for segment in reply["segments"]:
        set_about(node.GetSegmentation().GetSegment(f"Segment_{segment['id']}"), segment)
    return node.GetSegmentation()


def make_outputs(folder: Path, reply: Mapping[str, Any], name: str, volume: Any = None, node: Any = None) -> Outputs:
    """Into the segmentation `node`, or a new one, on the geometry and under the parent transform of `volume`."""
    scene, segments = slicer.mrmlScene, read_segments(folder, reply)
    node = node or scene.AddNewNodeByClass("vtkMRMLSegmentationNode", scene.GenerateUniqueName(name))
    for old in parts_of(node):
        if old.IsA("vtkMRMLDisplayableNode") and old.GetDisplayNode():
            scene.RemoveNode(old.GetDisplayNode())
        scene.RemoveNode(old)
    node.RemoveNodeReferenceIDs(ROLE)
    modifying = node.StartModify()
    node.GetSegmentation().DeepCopy(segments)
    node.SetAndObserveTransformNodeID(volume.GetTransformNodeID() if volume else None)
    if volume:  # after the transform, since the geometry takes in whatever transform lies between the two
        node.SetReferenceImageGeometryParameterFromVolumeNode(volume)
    node.SetAttribute("HierarchicalSeg.warnings", "\n".join(reply["warnings"]))
    node.CreateDefaultDisplayNodes()
    node.EndModify(modifying)
    seal(node)

    def part(kind: str, title: str) -> Any:
        new = scene.AddNewNodeByClass(kind, f"{node.GetName()} {title}")
        node.AddNodeReferenceID(ROLE, new.GetID())
        return new

    outputs = Outputs(node, warnings=list(reply["warnings"]), details=reply["details"])
    for title, rows in reply["tables"].items():
        outputs.tables[title] = fill_table(part("vtkMRMLTableNode", title), rows)
        outputs.tables[title].SetAttribute(ROLE, title)
    names = {f"probability-{segment['id']}": f"probability of {segment['name']}" for segment in reply["segments"]}
    for title, file in reply["images"].items():
        outputs.images[title] = image = part("vtkMRMLScalarVolumeNode", names.get(title, title))
        with np.load(folder / file) as arrays:
            slicer.util.updateVolumeFromArray(image, arrays["voxels"])
            image.SetIJKToRASMatrix(slicer.util.vtkMatrixFromArray(arrays["affine"]))
        image.SetAndObserveTransformNodeID(node.GetTransformNodeID())
        image.SetAttribute(ROLE, title)
        image.CreateDefaultDisplayNodes()
    if reply["surfaces"]:
        outputs.models = models.make_models(folder, reply["surfaces"], node, part)
    if reply["plot"]:
        outputs.plot = _chart(reply["plot"], part)
    if reply.get("kept"):
        store = part("vtkMRMLScriptedModuleNode", "data")  # which is hidden, and yet saved within the scene file
        store.SetAttribute(ROLE, "data")
        for title, text in reply["kept"].items():
            store.SetParameter(title, text)
    if volume:
        _file_beside(
            volume, [node, *outputs.tables.values(), *outputs.images.values(), *outputs.models.values(), outputs.plot]
        )
    return outputs


def _file_beside(volume: Any, nodes: Sequence[Any]) -> None:
    """In the subject hierarchy, under the volume's own study or folder."""
    hierarchy = slicer.mrmlScene.GetSubjectHierarchyNode()
    if item := hierarchy.GetItemByDataNode(volume):
        for node in filter(None, nodes):
            if existing := hierarchy.GetItemByDataNode(node):
                hierarchy.SetItemParent(existing, hierarchy.GetItemParent(item))
            else:
                hierarchy.CreateItem(hierarchy.GetItemParent(item), node)


def kept(node: Any, title: str) -> bytes:
    """Something that a run stored with its segmentation, or nothing."""
    store = part_named(node, "data")
    return unpacked(text) if store and (text := store.GetParameter(title)) else b""


def parts_of(node: Any) -> list[Any]:
    return [part for n in range(node.GetNumberOfNodeReferences(ROLE)) if (part := node.GetNthNodeReference(ROLE, n))]


def part_named(node: Any, title: str) -> Any:
    return next((part for part in parts_of(node) if part.GetAttribute(ROLE) == title), None)


def fill_table(node: Any, rows: Sequence[Mapping[str, Any]]) -> Any:
    table = vtk.vtkTable()
    for name in rows[0]:
        cells = [row[name] for row in rows]
        numeric = name != "id" and any(isinstance(cell, int | float) for cell in cells)
        column = vtk.vtkDoubleArray() if numeric else vtk.vtkStringArray()
        column.SetName(name)
        for cell in cells:
            column.InsertNextValue(
                (float("nan") if cell is None else cell) if numeric else "" if cell is None else str(cell)
            )
        table.AddColumn(column)
    node.SetAndObserveTable(table)
    node.SetUseColumnTitleAsColumnHeader(True)
    return node


def set_volumes(segmentation: Any, dropped: set[int], rows: Sequence[Mapping[str, Any]]) -> None:
    """In the segmentation's table, put these rows in place of those of the `dropped` labels."""
    node = part_named(segmentation, "volumes")
    if node is None:
        return
    table = node.GetTable()
    names = [table.GetColumnName(n) for n in range(table.GetNumberOfColumns())]
    old = [{name: table.GetColumnByName(name).GetValue(n) for name in names} for n in range(table.GetNumberOfRows())]
    kept = [row for row in old if str(row["id"]) not in map(str, dropped)]
    new = [{name: row.get(name) for name in names} for row in rows if row["id"] is not None]
    fill_table(node, sorted([*kept, *new], key=lambda row: row["id"] == ""))


def _chart(plot: Mapping[str, Any], part: Any) -> Any:
    chart = part("vtkMRMLPlotChartNode", "plot")
    chart.SetTitle(plot["title"])
    chart.SetXAxisTitle("Intensity")
    columns = {"Intensity": plot["x"]} | {name: values for name, _, values in plot["curves"]}
    curves = fill_table(
        part("vtkMRMLTableNode", "histogram"),
        [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)],
    )
    top = max(max(values) for _, _, values in plot["curves"])
    marks = fill_table(part("vtkMRMLTableNode", "thresholds"), [{"Height": y, **plot["marks"]} for y in (0.0, top)])
    lines = [(name, rgb, curves, "Intensity", name) for name, rgb, _ in plot["curves"]]
    for name, rgb, table, x, y in [*lines, *((name, (0, 0, 0), marks, name, "Height") for name in plot["marks"])]:
        series = part("vtkMRMLPlotSeriesNode", "")
        series.SetName(name)
        series.SetAndObserveTableNodeID(table.GetID())
        series.SetXColumnName(x)
        series.SetYColumnName(y)
        series.SetPlotType(series.PlotTypeScatter)
        series.SetMarkerStyle(series.MarkerStyleNone)
        series.SetColor(*(c / 255 for c in rgb))
        chart.AddAndObservePlotSeriesNodeID(series.GetID())
    return chart
