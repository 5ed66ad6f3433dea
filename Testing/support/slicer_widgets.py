"""Stand-ins for the CTK and MRML widgets that the panels use, with the properties and signals of the real ones."""

from PySide6 import QtWidgets
from PySide6.QtCore import Property, Qt, Signal


def stored(name, kind, default):
    def write(self, value):
        setattr(self, "_" + name, value)
        self._update()

    return Property(kind, lambda self: getattr(self, "_" + name, default), write)


class qMRMLWidget(QtWidgets.QWidget):
    def setMRMLScene(self, scene):
        self._scene = scene


class ctkCollapsibleButton(QtWidgets.QGroupBox):
    text, collapsed = stored("text", str, ""), stored("collapsed", bool, False)

    def _update(self):
        self.setTitle(self.text)


class ctkSliderWidget(QtWidgets.QWidget):
    valueChanged = Signal(float)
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
    _SIGNATURES = ("currentNodeChanged(vtkMRMLNode*)",)
    currentNodeChanged = Signal(object)
    nodeTypes, noneDisplay = stored("nodeTypes", "QStringList", []), stored("noneDisplay", str, "None")
    noneEnabled, showChildNodeTypes = stored("noneEnabled", bool, False), stored("showChildNodeTypes", bool, True)
    addEnabled, removeEnabled = stored("addEnabled", bool, True), stored("removeEnabled", bool, True)
    renameEnabled, selectNodeUponCreation = (
        stored("renameEnabled", bool, False),
        stored("selectNodeUponCreation", bool, True),
    )

    def __init__(self, parent=None):
        super().__init__(parent)
        self._scene, self._current, self._combo = None, None, QtWidgets.QComboBox()
        layout = QtWidgets.QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self._combo)

    def setMRMLScene(self, scene):
        self._scene = scene
        for event in (scene.NodeAddedEvent, scene.NodeRemovedEvent):
            scene.AddObserver(event, lambda *_: self._update())
        self._update()

    def _nodes(self):  # the real nodes() cannot be called from Python
        def listed(node):
            kinds = (
                node.IsA(kind) if self.showChildNodeTypes else node.GetClassName() == kind for kind in self.nodeTypes
            )
            return any(kinds) and not node.GetHideFromEditors()

        return [node for node in self._scene.GetNodes() if listed(node)] if self._scene else []

    def currentNode(self):
        return self._current

    def setCurrentNode(self, node):
        node = node if node in self._nodes() else None
        self._combo.clear()
        self._combo.addItem(node.GetName() if node else self.noneDisplay)
        if node is not self._current:
            self._current = node
            self.currentNodeChanged.emit(node)

    def _update(self):
        nodes = self._nodes()
        self.setCurrentNode(
            self._current if self._current in nodes else nodes[0] if nodes and not self.noneEnabled else None
        )


class qMRMLCheckableNodeComboBox(qMRMLNodeComboBox):
    checkedNodesChanged = Signal()
    _checked = ()

    def checkedNodes(self):
        return [node for node in self._nodes() if node in self._checked]

    def uncheckedNodes(self):
        return [node for node in self._nodes() if node not in self._checked]

    def setCheckState(self, node, state):
        before = self.checkedNodes()
        self._checked = [own for own in before if own is not node] + [node] * (state == Qt.Checked)
        if self.checkedNodes() != before:
            self.checkedNodesChanged.emit()

    def _update(self):
        self.setCurrentNode(None)
