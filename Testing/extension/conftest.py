import importlib.util
import tempfile

import pytest
from support.running import ROOT


@pytest.fixture(scope="session")
def application():
    pytest.importorskip("slicer", reason="slicer-core has no wheel for this processor or this Python")
    pytest.importorskip("PySide6.QtWidgets", reason="Qt's system libraries are missing", exc_type=ImportError)
    from support import application

    return application.install()


@pytest.fixture
def slicer(application, tmp_path, monkeypatch):
    """With an empty scene. The test fails on an error in a slot, or a temporary file left behind."""
    import slicer
    from support import application as stand_in
    from support import pythonqt

    from HierarchicalSegLib.logic import child

    (tmp_path / "temporary ü").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary ü"))
    monkeypatch.setenv("HOME", str(tmp_path))
    slicer.mrmlScene = slicer.vtkMRMLScene()
    pythonqt.errors.clear()
    pythonqt.settings.clear()
    stand_in.asked.reset_mock()
    stand_in.asked.confirmOkCancelDisplay.return_value = False
    slicer.app.temporaryPath = str(tmp_path)
    yield slicer
    child.dismiss()
    if pythonqt.errors:
        raise pythonqt.errors[0]
    assert list((tmp_path / "temporary ü").iterdir()) == []


@pytest.fixture
def volume(slicer, scan):
    return slicer.util.loadVolume(scan)


@pytest.fixture
def module(slicer):
    def load(name):
        spec = importlib.util.spec_from_file_location(name, ROOT / name / f"{name}.py")
        loaded = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(loaded)
        return loaded

    return load
