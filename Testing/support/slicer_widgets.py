"""Stand-ins for the CTK and MRML widgets that the panels use, with the properties and signals of the real ones."""

import vtk
from PySide6 import QtWidgets
from PySide6.QtCore import Property, Qt, Signal


def stored(name, kind, default):
    def write(self, value):
        setattr(self, "_" + name, value)
        self._update()

    return Property(kind, lambda self: getattr(self, "_" + name, default), write)


class qMRMLWidget(QtWidgets.QWidget):
    """Slicer: Libs/MRML/Widgets/qMRMLWidget.cxx"""

    def setMRMLScene(self, scene):
        self._scene = scene


class ctkCollapsibleButton(QtWidgets.QGroupBox):
    """CTK: Libs/Widgets/ctkCollapsibleButton.cpp. The real one also hides its content while it is collapsed."""

    text, collapsed = stored("text", str, ""), stored("collapsed", bool, False)

    def _update(self):
        self.setTitle(self.text)


class ctkSliderWidget(QtWidgets.QWidget):
    """CTK: Libs/Widgets/ctkSliderWidget.cpp. Its spin box signals at every key, whatever `tracking` says."""

    valueChanged = Signal(float)
    pageStep = stored("pageStep", float, 10.0)
    minimum, maximum, singleStep = (
        stored("minimum", float, 0.0),
        stored("maximum", float, 99.0),
        stored("singleStep", float, 1.0),
    )
    decimals, tracking = stored("decimals", int, 2), stored("tracking", bool, True)
    value = Property(float, lambda self: self._box.value(), lambda self, value: self._box.setValue(value))

    def __init__(self, parent=None):
        super().__init__(parent)
        self._slider, self._box, layout = (
            QtWidgets.QSlider(Qt.Horizontal),
            QtWidgets.QDoubleSpinBox(),
            QtWidgets.QHBoxLayout(self),
        )
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self._slider)
        layout.addWidget(self._box)
        self._box.valueChanged.connect(lambda value: (self._update(), self.valueChanged.emit(value)))

    def _update(self):
        self._box.setRange(self.minimum, self.maximum)
        self._slider.setRange(round(100 * self.minimum), round(100 * self.maximum))
        self._slider.setValue(round(100 * self.value))


class qMRMLNodeComboBox(QtWidgets.QWidget):
    """Slicer: Libs/MRML/Widgets/qMRMLNodeComboBox.cxx, with qMRMLSceneModel.cxx and qMRMLSortFilterProxyModel.cxx.

    A node is judged once, as it is added. When the current one is removed the box moves to a neighbour. While a scene is
    imported or closed nothing is updated, and afterwards the list is rebuilt, which loses the choice. All of that signals
    a change. `nodeActivated` comes with the user's own choice, but also whenever the box is set to a node, even by
    itself, since it does that by sending its list the Enter key.
    """

    _SIGNATURES = ("currentNodeChanged(vtkMRMLNode*)", "nodeActivated(vtkMRMLNode*)")
    currentNodeChanged, nodeActivated = Signal(object), Signal(object)
    nodeTypes, noneDisplay = stored("nodeTypes", "QStringList", []), stored("noneDisplay", str, "None")
    noneEnabled, showChildNodeTypes = stored("noneEnabled", bool, False), stored("showChildNodeTypes", bool, True)
    addEnabled, removeEnabled = stored("addEnabled", bool, True), stored("removeEnabled", bool, True)
    renameEnabled = stored("renameEnabled", bool, False)
    selectNodeUponCreation = stored("selectNodeUponCreation", bool, True)

    def __init__(self, parent=None):
        super().__init__(parent)
        self._scene, self._current, self._listed, self._combo = None, None, [], QtWidgets.QComboBox()
        layout = QtWidgets.QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self._combo)
        self._combo.activated.connect(self._on_activated)

    def setMRMLScene(self, scene):
        if scene is self._scene:
            return
        self._scene = scene

        @vtk.calldata_type(vtk.VTK_OBJECT)
        def added(_scene, _event, node):
            if not scene.IsBatchProcessing() and self._suits(node):
                self._listed.append(node)
                self.setCurrentNode(self._current or (None if self.noneEnabled else node))

        @vtk.calldata_type(vtk.VTK_OBJECT)
        def removed(_scene, _event, node):
            if not scene.IsBatchProcessing() and node in self._listed:
                at = self._listed.index(node)
                self._listed.remove(node)
                neighbour = self._listed[min(at, len(self._listed) - 1)] if self._listed else None
                self.setCurrentNode(neighbour if node is self._current else self._current)

        scene.AddObserver(scene.NodeAddedEvent, added, 10)
        scene.AddObserver(scene.NodeAboutToBeRemovedEvent, removed, -10)
        for event in (scene.EndImportEvent, scene.EndCloseEvent, scene.EndBatchProcessEvent):
            scene.AddObserver(event, lambda *_: self._update(), -1)
        self._update()

    def _suits(self, node):
        kinds = (node.IsA(kind) if self.showChildNodeTypes else node.GetClassName() == kind for kind in self.nodeTypes)
        return any(kinds) and not node.GetHideFromEditors()

    def _entries(self):
        return [None] * self.noneEnabled + self._listed

    def _on_activated(self, index):
        node = self._entries()[index]
        self.setCurrentNode(node)
        self.nodeActivated.emit(node)

    def currentNode(self):
        return self._current

    def setCurrentNode(self, node):
        node = node if node in self._listed else None
        self._combo.clear()
        self._combo.addItems([own.GetName() or "" if own else self.noneDisplay for own in self._entries()])
        self._combo.setCurrentIndex(self._entries().index(node) if node in self._entries() else -1)
        if node is not self._current:
            self._current = node
            self.currentNodeChanged.emit(node)
            if node:
                self.nodeActivated.emit(node)

    def _update(self):
        self._listed = [node for node in self._scene.GetNodes() if self._suits(node)] if self._scene else []
        self.setCurrentNode(next(iter(self._entries()), None))


class qMRMLCheckableNodeComboBox(qMRMLNodeComboBox):
    """Slicer: Libs/MRML/Widgets/qMRMLCheckableNodeComboBox.cxx. A rebuilt list has lost its ticks."""

    checkedNodesChanged = Signal()
    _checked = ()

    def checkedNodes(self):
        return [node for node in self._listed if node in self._checked]

    def uncheckedNodes(self):
        return [node for node in self._listed if node not in self._checked]

    def setCheckState(self, node, state):
        before = self.checkedNodes()
        self._checked = [own for own in before if own is not node] + [node] * (state == Qt.Checked)
        if self.checkedNodes() != before:
            self.checkedNodesChanged.emit()

    def _update(self):
        super()._update()
        if self._checked:
            self._checked = ()
            self.checkedNodesChanged.emit()
