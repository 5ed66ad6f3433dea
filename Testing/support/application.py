"""What the Slicer application adds to slicer-core, as far as the modules use it.

Slicer: Base/Python/slicer/ScriptedLoadableModule.py, i18n.py and util.py. There are no views, so what is asked of them is
kept in `asked`, under the names of the real calls.
"""

import sys
import types
import unittest
from unittest import mock

import slicer

from support import pythonqt, slicer_widgets
from support.running import ROOT

asked = mock.Mock()


class ScriptedLoadableModule:
    def __init__(self, parent):
        self.parent = parent


class ScriptedLoadableModuleWidget:
    def __init__(self):
        import qt

        self.parent = qt.QWidget()
        self.layout = qt.QVBoxLayout(self.parent)
        self.setup()
        self.parent.show()

    def setup(self):
        """In the application this adds the developer's buttons."""


class ScriptedLoadableModuleTest(unittest.TestCase):
    def delayDisplay(self, message):
        print(message)


def volumes_logic():
    logic = slicer.vtkSlicerVolumesLogic()
    logic.SetMRMLScene(slicer.mrmlScene)
    return logic


def load_volume(path):
    return volumes_logic().AddArchetypeVolume(
        str(path), path.name.split(".")[0] if hasattr(path, "name") else "Volume", 0
    )


def install():
    """Returns the Qt application."""
    widgets = {name: kind for name, kind in vars(slicer_widgets).items() if name.startswith(("ctk", "qMRML"))}
    application = pythonqt.install(widgets)
    sys.modules["ctk"] = ctk = types.ModuleType("ctk")
    for name, kind in widgets.items():
        setattr(ctk if name.startswith("ctk") else slicer, name, pythonqt.constructor(kind))
    install_application()
    return application


def install_application():
    sys.modules["slicer.i18n"] = types.SimpleNamespace(tr=lambda text: text, translate=lambda _context, text: text)
    for name in (
        "confirmOkCancelDisplay",
        "setSliceViewerLayers",
        "resetThreeDViews",
        "selectModule",
        "getModuleWidget",
    ):
        setattr(slicer.util, name, mock.create_autospec(getattr(slicer.util, name), side_effect=getattr(asked, name)))
    slicer.app = asked.app
    sys.modules["slicer.ScriptedLoadableModule"] = sys.modules[__name__]
    slicer.mrmlScene, slicer.util.loadVolume = slicer.vtkMRMLScene(), load_volume
    slicer.vtkSlicerSegmentationsModuleLogic().SetMRMLScene(slicer.vtkMRMLScene())  # registers the converters
    slicer.modules = types.SimpleNamespace(
        segmentations=types.SimpleNamespace(logic=slicer.vtkSlicerSegmentationsModuleLogic),
        markups=asked.markups,
        tables=asked.tables,
        volumes=types.SimpleNamespace(logic=volumes_logic),
    )
    sys.path += [
        str(ROOT / "HierarchicalSeg"),
        str(ROOT / "AtlasBuilder"),
    ]  # after the installed library and its kernels
