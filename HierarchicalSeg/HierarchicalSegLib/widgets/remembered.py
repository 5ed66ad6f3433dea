"""The settings that a new scene starts with: those of the last Apply, also in an earlier run of Slicer."""

import contextlib
import json

import qt

from HierarchicalSegLib.logic.parameters import VERSION, Parameters
from hierseg.api.catalogue import OPTIONS

_KEY = "HierarchicalSeg/settings"
_NAMES = ("method", "options", "images", "standardNames")
_FIRST_TIME = {"options": {"cortex": True}}


def remember(parameters: Parameters) -> None:
    """Without what belongs to one scene or one person, such as nodes, an edited tree and an age."""
    values = {name: parameters.get(name) for name in _NAMES}
    values["options"] = {name: value for name, value in (values["options"] or {}).items() if name in OPTIONS}
    qt.QSettings().setValue(_KEY, json.dumps({"version": VERSION, **values}))


def recall(parameters: Parameters) -> None:
    if not parameters.untouched:
        return
    values = _FIRST_TIME
    with contextlib.suppress(ValueError, TypeError, KeyError):
        stored = json.loads(qt.QSettings().value(_KEY))
        if stored["version"] <= VERSION:
            values = stored
    for name in _NAMES:
        parameters.set(name, values.get(name))
