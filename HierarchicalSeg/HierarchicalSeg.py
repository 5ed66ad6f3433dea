"""The HierarchicalSeg module: its registration with Slicer."""

from typing import Any

import slicer
from slicer.i18n import tr as _
from slicer.ScriptedLoadableModule import (
    ScriptedLoadableModule,
    ScriptedLoadableModuleTest,
    ScriptedLoadableModuleWidget,
)

from HierarchicalSegLib.about import acknowledgement, help_text
from HierarchicalSegLib.logic.segmenting import HierarchicalSegLogic
from HierarchicalSegLib.sample import load_sample, register_sample


class HierarchicalSeg(ScriptedLoadableModule):
    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        parent.title = "HierarchicalSeg"
        parent.categories = ["Segmentation"]
        parent.contributors = ["The HierarchicalSeg developers"]
        parent.helpText = help_text(
            _("Labels the structures of a brain MRI of any contrast. For research, not diagnosis.")
        )
        parent.acknowledgementText = acknowledgement()
        slicer.app.connect("startupCompleted()", register_sample)


class HierarchicalSegWidget(ScriptedLoadableModuleWidget):
    def setup(self) -> None:
        from HierarchicalSegLib.widgets.panel import Panel

        super().setup()
        self.logic = HierarchicalSegLogic()
        self.panel = Panel(self.layout, self.logic)

    def enter(self) -> None:
        self.panel.runner.guarded(self.panel.enter)()

    def cleanup(self) -> None:
        self.panel.runner.close()


class HierarchicalSegTest(ScriptedLoadableModuleTest):
    def runTest(self) -> None:
        slicer.mrmlScene.Clear()
        self.test_sample_scan()

    def test_sample_scan(self) -> None:
        self.delayDisplay("Labelling the sample scan")
        outputs = HierarchicalSegLogic().segment(load_sample())
        self.assertEqual(outputs.warnings, [])
        left, right = (outputs.segmentation.GetSegmentCenterRAS(f"Segment_{number}") for number in (17, 53))
        self.assertTrue(left[0] < -15 < 15 < right[0], "each hippocampus must lie on its own side")
        self.delayDisplay("Test passed")
