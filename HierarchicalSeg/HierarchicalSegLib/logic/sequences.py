"""Labelling every volume of a sequence."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import slicer

from HierarchicalSegLib.logic import inputs
from HierarchicalSegLib.logic.outputs import Outputs, make_outputs, uncover_the_brain
from HierarchicalSegLib.logic.tables import fill_table


def of(volume: Any) -> tuple[Any, Any]:
    """The browser and the sequence that a volume shows one item of, or None twice."""
    if not volume:
        return None, None
    for browser in slicer.util.getNodesByClass("vtkMRMLSequenceBrowserNode"):
        if sequence := browser.GetSequenceNode(volume):
            return browser, sequence
    return None, None


def send(folder: Path, sequence: Any) -> list[dict[str, str]]:
    sent = []
    for number in range(sequence.GetNumberOfDataNodes()):
        (frame,) = inputs.checked_scans(sequence.GetNthDataNode(number))
        name = f"{sequence.GetName()} at {sequence.GetNthIndexValue(number)}"
        sent.append(inputs.send(folder, name, slicer.util.arrayFromVolume(frame), inputs.affine_of(frame)))
    return sent


def outputs(folder: Path, reply: Mapping[str, Any], name: str, volume: Any) -> Outputs:
    """A sequence of segmentations on the volume's browser, and one table with every item's volumes."""
    browser, source = of(volume)
    results = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSequenceNode", slicer.mrmlScene.GenerateUniqueName(name))
    results.SetIndexName(source.GetIndexName())
    results.SetIndexUnit(source.GetIndexUnit())
    results.SetIndexType(source.GetIndexType())
    made, rows, warnings = None, [], []
    for number, frame in enumerate(reply["frames"]):
        index = source.GetNthIndexValue(number)
        made = make_outputs(
            folder / str(number),
            frame | {"kept": None, "plot": None, "surfaces": {}},
            name,
            volume,
            made and made.segmentation,
        )
        results.SetDataNodeAtValue(made.segmentation, index)
        rows += [{source.GetIndexName(): index} | row for row in frame["tables"]["volumes"]]
        warnings += frame["warnings"]
    assert made
    fill_table(made.tables["volumes"], rows)
    shown = results.GetNthDataNode(max(0, browser.GetSelectedItemNumber()))
    made.segmentation.GetSegmentation().DeepCopy(shown.GetSegmentation())
    # Another item replaces every segment. Otherwise Slicer would then forget which ones are hidden.
    made.segmentation.GetDisplayNode().SetRemoveUnusedDisplayProperties(False)
    browser.AddProxyNode(made.segmentation, results, False)
    uncover_the_brain(made.segmentation, reply["frames"][0])
    made.warnings = list(dict.fromkeys(warnings))
    return made
