"""From a worker's reply to nodes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import slicer

from HierarchicalSegLib.errors import HierarchicalSegError
from HierarchicalSegLib.logic import models, parts, segments
from HierarchicalSegLib.logic.tables import fill_table, set_table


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
    if (made := factory.ConstructRepresentationObjectByRepresentation(segments.LABEL_MAP)) is None:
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
        segments.set_about(node.GetSegmentation().GetSegment(f"Segment_{segment['id']}"), segment)
    return node.GetSegmentation()


def make_outputs(folder: Path, reply: Mapping[str, Any], name: str, volume: Any = None, node: Any = None) -> Outputs:
    """Into the segmentation `node`, or a new one, on the geometry and under the parent transform of `volume`."""
    scene, new = slicer.mrmlScene, read_segments(folder, reply)
    node = node or scene.AddNewNodeByClass("vtkMRMLSegmentationNode", scene.GenerateUniqueName(name))
    parts.remove_parts(node)
    node.CreateDefaultDisplayNodes()
    with segments.one_redraw(node):
        node.GetSegmentation().DeepCopy(new)
        transform = None
        if volume:
            transform = volume.GetTransformNodeID()
        node.SetAndObserveTransformNodeID(transform)
        if volume:  # after the transform, since the geometry takes in whatever transform lies between the two
            node.SetReferenceImageGeometryParameterFromVolumeNode(volume)
        node.SetAttribute("HierarchicalSeg.warnings", "\n".join(reply["warnings"]))
        uncover_the_brain(node, reply)
    segments.seal(node)
    segments.mark_measured(node, node.GetAttribute(segments.SEAL))

    part = partial(parts.add_part, node)
    outputs = Outputs(node, warnings=list(reply["warnings"]), details=reply["details"])
    outputs.tables = {title: set_table(node, title, rows) for title, rows in reply["tables"].items()}
    names = {f"probability-{segment['id']}": f"probability of {segment['name']}" for segment in reply["segments"]}
    for title, file in reply["images"].items():
        outputs.images[title] = image = part("vtkMRMLScalarVolumeNode", names.get(title, title))
        with np.load(folder / file) as arrays:
            slicer.util.updateVolumeFromArray(image, arrays["voxels"])
            image.SetIJKToRASMatrix(slicer.util.vtkMatrixFromArray(arrays["affine"]))
        image.SetAndObserveTransformNodeID(node.GetTransformNodeID())
        image.SetAttribute(parts.ROLE, title)
        image.CreateDefaultDisplayNodes()
    if reply["surfaces"]:
        outputs.models = models.make_models(folder, reply["surfaces"], node, part)
    if reply["plot"]:
        outputs.plot = _chart(reply["plot"], part)
    for title, text in (reply.get("kept") or {}).items():
        parts.keep(node, title, text)
    if volume:
        _file_beside(
            volume, [node, *outputs.tables.values(), *outputs.images.values(), *outputs.models.values(), outputs.plot]
        )
    return outputs


def uncover_the_brain(node: Any, reply: Mapping[str, Any]) -> None:
    """What lies around the brain would hide it in 3D, so it is shown in the slices alone."""
    for number in reply["wrapping"]:
        node.GetDisplayNode().SetSegmentVisibility3D(f"Segment_{number}", False)


def _file_beside(volume: Any, nodes: Sequence[Any]) -> None:
    """In the subject hierarchy, under the volume's own study or folder."""
    hierarchy = slicer.mrmlScene.GetSubjectHierarchyNode()
    if item := hierarchy.GetItemByDataNode(volume):
        for node in filter(None, nodes):
            if existing := hierarchy.GetItemByDataNode(node):
                hierarchy.SetItemParent(existing, hierarchy.GetItemParent(item))
            else:
                hierarchy.CreateItem(hierarchy.GetItemParent(item), node)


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
