"""The AtlasBuilder module: its registration with Slicer."""

import tempfile
from pathlib import Path
from typing import Any

import slicer
from slicer.i18n import tr as _
from slicer.ScriptedLoadableModule import (
    ScriptedLoadableModule,
    ScriptedLoadableModuleTest,
    ScriptedLoadableModuleWidget,
)

from HierarchicalSegLib.about import acknowledgement, help_text
from HierarchicalSegLib.logic.building import AtlasBuilderLogic
from HierarchicalSegLib.logic.segmenting import HierarchicalSegLogic
from HierarchicalSegLib.sample import load_sample


class AtlasBuilder(ScriptedLoadableModule):
    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        parent.title = "AtlasBuilder"
        parent.categories = ["Segmentation"]
        parent.dependencies = ["HierarchicalSeg"]
        parent.contributors = ["The HierarchicalSeg developers"]
        parent.helpText = help_text(
            _("Builds an atlas for HierarchicalSeg from your own tracings. One traced scan will do.")
        )
        parent.acknowledgementText = acknowledgement()


class AtlasBuilderWidget(ScriptedLoadableModuleWidget):
    def setup(self) -> None:
        from HierarchicalSegLib.widgets.builder_panel import BuilderPanel

        super().setup()
        self.logic = AtlasBuilderLogic()
        self.panel = BuilderPanel(self.layout, self.logic)

    def enter(self) -> None:
        self.panel.runner.guarded(self.panel.enter)()

    def cleanup(self) -> None:
        self.panel.runner.close()


class AtlasBuilderTest(ScriptedLoadableModuleTest):
    def runTest(self) -> None:
        slicer.mrmlScene.Clear()
        self.test_atlas_from_a_result()

    def test_atlas_from_a_result(self) -> None:
        self.delayDisplay("Building an atlas from the sample scan's computed labels")
        scan = load_sample()
        labelled = HierarchicalSegLogic().segment(scan).segmentation
        with tempfile.TemporaryDirectory() as folder:
            info = AtlasBuilderLogic().build([(scan, labelled)], Path(folder) / "test.hsatlas")
            likeliest = AtlasBuilderLogic().inspect(info["path"]).segmentation
        self.assertEqual(info["subjects"], 1)
        self.assertLess(likeliest.GetSegmentCenterRAS("Segment_17")[0], -15)
        self.delayDisplay("Test passed")
