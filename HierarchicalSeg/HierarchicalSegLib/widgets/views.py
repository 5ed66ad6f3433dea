"""What the panels ask of Slicer's views and other modules."""

from pathlib import Path
from typing import Any

import qt
import slicer

from HierarchicalSegLib.logic import parts, segments


def show_scan(volume: Any, segmentation: Any) -> None:
    slicer.util.setSliceViewerLayers(background=volume)
    show_alone(segmentation)


def show_alone(segmentation: Any) -> None:
    """Our other results are hidden, with their surfaces, since two overlays would blend. The user's own tracings are not."""
    for node in slicer.util.getNodesByClass("vtkMRMLSegmentationNode"):
        if node is segmentation or node.GetAttribute(segments.SEAL):
            for own in (node, *(part for part in parts.parts_of(node) if part.IsA("vtkMRMLModelNode"))):
                own.SetDisplayVisibility(node is segmentation)


def look_at_the_head() -> None:
    slicer.util.resetThreeDViews()


def jump_to(segmentation: Any, segment: str) -> None:
    if centre := segmentation.GetSegmentCenterRAS(segment):  # an empty segment has none
        slicer.modules.markups.logic().JumpSlicesToLocation(*centre, True)


def show_table(table: Any) -> None:
    layouts, logic = slicer.app.layoutManager(), slicer.app.applicationLogic()
    layouts.setLayout(slicer.modules.tables.logic().GetLayoutWithTable(layouts.layout))
    logic.GetSelectionNode().SetActiveTableID(table.GetID())
    logic.PropagateTableSelection()


def open_page(content: bytes) -> None:
    path = Path(slicer.app.temporaryPath) / "HierarchicalSeg-report.html"
    path.write_bytes(content)
    qt.QDesktopServices.openUrl(qt.QUrl.fromLocalFile(str(path)))


def edit(segmentation: Any, volume: Any, segment: str | None) -> None:
    slicer.util.selectModule("SegmentEditor")
    editor = slicer.util.getModuleWidget("SegmentEditor").editor
    editor.setSegmentationNode(segmentation)
    if volume:
        editor.setSourceVolumeNode(volume)
    if segment:
        editor.setCurrentSegmentID(segment)
