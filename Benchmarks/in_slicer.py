"""What the panel's actions take in the Slicer application, and how long each holds up the window.

    Slicer --no-splash --python-script Benchmarks/in_slicer.py

The extension must be installed. Its remembered settings are put back afterwards.
"""

import time
from collections.abc import Callable
from statistics import median
from typing import Any

import qt
import SampleData
import slicer

SETTINGS = "HierarchicalSeg/settings"
NODES, ROUNDS = ("Hippocampus and amygdala", "Ventricles", "Grey matter"), 5


def timed(panel: Any, title: str, action: Callable[[], None]) -> float:
    """Until the views are drawn. The pause is the longest time for which the window answered no event."""
    start = last = time.perf_counter()
    pause, idle_rounds = 0.0, 0
    action()
    while idle_rounds < 3:  # One piece of work can start the next.
        slicer.app.processEvents()
        if panel.runner.task:
            idle_rounds = 0
        else:
            idle_rounds = idle_rounds + 1
        if idle_rounds == 2:
            slicer.util.forceRenderAllViews()
        pause, last = max(pause, time.perf_counter() - last), time.perf_counter()
        time.sleep(0.005)
    print(f"{title:<44}{last - start:6.1f} s, with a pause of {pause:4.1f} s", flush=True)
    return last - start


def main() -> None:
    slicer.app.layoutManager().setLayout(slicer.vtkMRMLLayoutNode.SlicerLayoutFourUpView)
    SampleData.downloadSample("Colin27")
    slicer.util.selectModule("HierarchicalSeg")
    panel = slicer.util.getModuleWidget("HierarchicalSeg").panel
    ui = panel.ui
    timed(panel, "Apply", ui.applyButton.click)
    timed(panel, "Apply again", ui.applyButton.click)
    timed(panel, "Update", ui.updateButton.click)
    timed(panel, "Show 3D", ui.show3DButton.click)
    timed(panel, "Standard names, with 3D on", ui.standardNamesBox.click)
    timed(panel, "Hiding a folder, with 3D on", lambda: ui.resultTree.topLevelItem(0).setCheckState(0, qt.Qt.Unchecked))
    timed(panel, "Apply, with 3D on", ui.applyButton.click)
    ui.show3DButton.click()
    ui.standardNamesBox.click()
    ui.methodCombo.currentIndex = ui.methodCombo.findText("Parcellation along a tree")
    ui.editTreeButton.click()
    shares = [reruns(panel) for _ in range(ROUNDS)]
    for name, own in zip(NODES, zip(*shares, strict=True), strict=True):
        print(f'"{name}" takes {median(own):.3f} of the whole tree, from {min(own):.3f} to {max(own):.3f}', flush=True)


def reruns(panel: Any) -> list[float]:
    """Each node's time as a share of the whole tree's, which is run just before with the usual influences."""
    ui = panel.ui

    def set_influence(name: str, value: float) -> None:
        ui.treeWidget.setCurrentItem(ui.treeWidget.findItems(name, qt.Qt.MatchRecursive)[0])
        ui.priorSlider.value = value

    for name in NODES:
        set_influence(name, 1)
    whole, shares = timed(panel, "The whole tree", ui.applyButton.click), []
    time.sleep(3)  # The user looks at the result, and chooses a node.
    for name in NODES:
        set_influence(name, 0.7)
        shares.append(timed(panel, f'Rerun "{name}"', ui.rerunButton.click) / whole)
    return shares


def run() -> None:
    remembered = qt.QSettings().value(SETTINGS)
    qt.QSettings().remove(SETTINGS)
    try:
        main()
    finally:
        qt.QSettings().setValue(SETTINGS, remembered)
        slicer.mrmlScene.Clear()
        slicer.util.exit()


if __name__ == "__main__":
    qt.QTimer.singleShot(0, run)
