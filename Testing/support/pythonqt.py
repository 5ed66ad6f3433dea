"""A stand-in for Slicer's `qt` module, over real Qt widgets, that behaves as PythonQt does and refuses what it refuses.

Qt properties are attributes, and cannot be called. An unknown attribute cannot be read or made. Signals are connected
by their exact C++ signature, and none can be declared. An error in a slot is kept in `errors`, for the test to fail on.
PythonQt: src/PythonQtInstanceWrapper.cpp and src/PythonQtStdDecorators.cpp.
"""

import sys
import types

from PySide6 import QtCore, QtGui, QtUiTools, QtWidgets

errors = []
dialog_answers = []
opened_addresses = []
settings = {}
_wrappers = {}
_QT = (QtCore.QObject, QtWidgets.QTreeWidgetItem, QtWidgets.QListWidgetItem)


def wrap(value):
    if isinstance(value, list | tuple):
        return tuple(map(wrap, value))
    if not isinstance(value, _QT):
        return value
    return _wrappers.setdefault(id(value), Wrapper(value))


def unwrap(value):
    return value._target if isinstance(value, Wrapper) else value


class Wrapper:
    def __init__(self, target):
        object.__setattr__(self, "_target", target)

    def _property(self, name):
        meta = self._target.metaObject() if isinstance(self._target, QtCore.QObject) else None
        return meta.property(meta.indexOfProperty(name)) if meta and meta.indexOfProperty(name) >= 0 else None

    def __getattr__(self, name):
        if name == "name":
            return self._target.objectName()
        if self._property(name):
            return wrap(self._target.property(name))
        member = getattr(self._target, name)
        if name.startswith("_") or not callable(member) or isinstance(member, QtCore.SignalInstance):
            raise AttributeError(name)
        return lambda *arguments: wrap(member(*map(unwrap, arguments)))

    def __setattr__(self, name, value):
        if (
            name == "singleShot"
        ):  # PythonQt: src/PythonQtClassInfo.cpp lets QTimer's static method win over its property
            raise AttributeError("Slot 'singleShot' can not be overwritten on QTimer object")
        if not (self._property(name) and self._property(name).isWritable()):
            raise AttributeError(f"'{name}' is no writable property, and new attributes cannot be made on C++ objects")
        if value is None or not self._target.setProperty(name, unwrap(value)):
            raise TypeError(f"property '{name}' does not accept {value!r}")

    def className(self):
        return self._target.metaObject().className()

    def connect(self, signature, slot):
        name, types_ = signature.rstrip(")").split("(")
        if self._target.metaObject().indexOfSignal(signature) < 0 and signature not in getattr(
            self._target, "_SIGNATURES", ()
        ):
            raise ValueError(f"{self.className()} has no signal {signature}")
        count = len(types_.split(",")) if types_ else 0

        def call(*values):
            try:
                slot(*map(wrap, values[:count]))
            except Exception as error:
                errors.append(error)

        getattr(self._target, name).connect([lambda: call(), lambda a: call(a), lambda a, b: call(a, b)][count])
        return True


def constructor(kind):
    return lambda *arguments: wrap(kind(*map(unwrap, arguments)))


def install(custom_widgets):
    """Make `import qt` work, with these classes known to the loader of .ui files."""

    class Loader(QtUiTools.QUiLoader):
        def createWidget(self, name, parent=None, object_name=""):
            widget = (
                custom_widgets[name](parent)
                if name in custom_widgets
                else super().createWidget(name, parent, object_name)
            )
            widget.setObjectName(object_name)
            return widget

    class QFile(QtCore.QFile):
        ReadOnly = QtCore.QIODevice.ReadOnly

    def answer(*_):
        return dialog_answers.pop(0)

    qt = sys.modules["qt"] = types.ModuleType("qt")
    for name in ("QCheckBox", "QComboBox", "QLabel", "QLineEdit", "QTreeWidgetItem", "QVBoxLayout", "QWidget"):
        setattr(qt, name, constructor(getattr(QtWidgets, name)))
    qt.QTimer, qt.QUiLoader, qt.QFile, qt.QIcon = constructor(QtCore.QTimer), constructor(Loader), QFile, QtGui.QIcon
    qt.Qt = types.SimpleNamespace(Checked=QtCore.Qt.Checked, Unchecked=QtCore.Qt.Unchecked)
    qt.QSizePolicy, qt.QUrl = QtWidgets.QSizePolicy.Policy, QtCore.QUrl
    qt.QDesktopServices = types.SimpleNamespace(openUrl=opened_addresses.append)
    qt.QSettings = lambda: types.SimpleNamespace(value=settings.get, setValue=settings.__setitem__)
    qt.QFileDialog = types.SimpleNamespace(getOpenFileName=answer, getSaveFileName=answer, getExistingDirectory=answer)
    return QtWidgets.QApplication.instance() or QtWidgets.QApplication(["stand-in", "-platform", "offscreen"])
