"""The task scenes (.mrml) of Slicer's former EMSegment module, read as the JSON values of a tree."""

import math
import re
from pathlib import Path
from typing import Any, NoReturn
from urllib.parse import unquote
from xml.parsers import expat

import numpy as np

from hierseg.core import limits
from hierseg.core.errors import InputError
from hierseg.io.files.checks import check_file

Element = dict[str, str]

_NOT_HONOURED = {  # a setting, and the values under which it asks for nothing
    "EnableSubParcellation": ("0",),
    "MinimumIslandSize": ("0", "1"),
    "AMFSmoothing": ("0",),
    "SaveIntermediateResults": ("0",),
    "SaveSurfaceModels": ("0",),
    "RegistrationInterpolationType": ("0",),
    "TaskTclFileName": ("", "NULL", "GenericTask.tcl"),
    "ExcludeFromIncompleteEStep": ("0",),
    "GenerateBackgroundProbability": ("0",),
    "StopEMType": ("0",),
    "StopMFAType": ("0",),
    "StopMFAMaxIterations": ("0", "2"),
    "BiasCalculationMaxIterations": ("-1", "0"),
    "SmoothingKernelWidth": (),
    "SmoothingKernelSigma": (),
    "DistributionSamplePointsRAS": ("",),
    "NormType": ("1",),
}


def read_task(path: Path) -> tuple[dict[str, Any], tuple[str, ...]]:
    """The tree, and warnings that name what the task asks for and we do not do."""
    task = _Task(path)
    try:
        return task.content(), task.notes()
    except InputError:
        raise
    except (ValueError, IndexError, OverflowError) as error:
        raise InputError(
            path, f"a setting of the task cannot be read ({error})", "Save the task again from EMSegment"
        ) from error


def _elements(path: Path) -> list[tuple[str, Element]]:
    def refuse(*_: object) -> NoReturn:
        raise InputError(path, "it declares a document type or entities, which no task does", "Remove the declaration")

    check_file(path, "an EMSegment task")
    if path.stat().st_size > limits.TEXT_BYTES:
        raise InputError(path, f"it is larger than {limits.TEXT_BYTES >> 20} MB", "Give an EMSegment task")
    found: list[tuple[str, Element]] = []
    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler = parser.EntityDeclHandler = refuse
    parser.StartElementHandler = lambda tag, attributes: found.append((tag, attributes))
    try:
        parser.Parse(path.read_bytes(), True)
    except InputError:
        raise
    except (expat.ExpatError, LookupError, ValueError) as error:
        raise InputError(path, f"it is not valid XML ({error})", "Give an EMSegment task (.mrml)") from error
    return found


def _numbers(text: str) -> list[float]:
    return [float(word) for word in text.replace("|", " ").split()]


class _Task:
    def __init__(self, path: Path) -> None:
        self.path, self.elements = path, _elements(path)
        self.by_id = {element["id"]: element for _, element in self.elements if "id" in element}
        if not self.tagged("EMSTemplate"):
            raise InputError(path, "the scene holds no EMSegment task", "Give a scene that EMSegment saved")
        template = self.tagged("EMSTemplate")[0]
        self.root, self.settings = self.linked(template, "TreeNodeID"), self.linked(template, "GlobalParametersNodeID")
        self.atlas = self.linked(template, "SpatialAtlasNodeID") or self._input_atlas()
        listing = self.atlas.get("NodeIDs") or self.atlas.get("VolumeNodeIDs", "")
        self.volumes = dict(re.findall(r"Key (\S+) (?:Volume)?NodeID (\S+?)(?=Key |\s|$)", listing))
        self.channels = int(re.sub(r"\D", "", self.settings.get("NumberOfTargetInputChannels", ""))[:2] or 1)
        self.names: set[str] = set()
        self.visited: list[Element] = []
        self.remarks: list[str] = []

    def tagged(self, tag: str) -> list[Element]:
        return [element for found, element in self.elements if found == tag]

    def linked(self, element: Element, key: str) -> Element:
        return self.by_id.get(element.get(key, ""), {})

    def _input_atlas(self) -> Element:
        linked = [self.linked(data, "InputAtlasNodeID") for data in self.tagged("EMSWorkingData")]
        return next(filter(None, [*linked, *self.tagged("EMSAtlas")]), {})

    def content(self) -> dict[str, Any]:
        if not self.root or not self.settings:
            raise InputError(self.path, "the task has no tree or no global settings", "Save it again from EMSegment")
        affine, deformable = (
            int(self.settings.get(f"Registration{kind}Type", "0")) for kind in ("Affine", "Deformable")
        )
        samples = float(self.atlas.get("NumberOfTrainingSamples", "0"))
        steps = [
            self.by_id.get(key, {}) for key in self.settings.get("IntensityNormalizationParameterNodeIDs", "").split()
        ]
        means = [float(step.get("NormValue", "90")) if step.get("Enabled") == "1" else None for step in steps]
        low, high = (
            [int(n) - 1 for n in _numbers(self.settings.get(f"SegmentationBoundary{end}", ""))]
            for end in ("Min", "Max")
        )
        self.visited += [self.settings, *(step for step in steps if step.get("Enabled") == "1")]
        root = self.node(self.root, 0)
        if affine or deformable:
            self.remarks.append(
                "its registration method and template image (we fit its priors to the scan with our own)"
            )
        if deformable:
            alignment = "deformable"
        elif affine:
            alignment = "affine"
        else:
            alignment = "none"
        prior_scale = None
        if samples > 0:
            prior_scale = samples
        normalise_to = None
        if any(means):
            normalise_to = (means + [None] * self.channels)[: self.channels]
        box = None
        if len(low) == len(high) == 3 and min(high) > 0:
            box = [[max(0, n) for n in low], high]
        return {
            "version": 1,
            "convention": "emsegment",
            "hand_down": "hard",
            "align_priors": alignment,
            "align_channels": self.settings.get("EnableTargetToTargetRegistration") == "1",
            "prior_scale": prior_scale,
            "normalise_to": normalise_to,
            "box": box,
            "root": root,
        }

    def node(self, element: Element, depth: int) -> dict[str, Any]:
        if depth > limits.TREE_DEPTH or len(self.names) > 2 * limits.LABELS:
            raise InputError(
                self.path, "its tree is too deep, or goes in a circle", "Save the task again from EMSegment"
            )
        settings = (
            self.linked(element, "TreeParametersNodeID") or element
        )  # Slicer 3 kept a node's settings in a second one
        children = [self.by_id[key] for key in element.get("ChildNodeIDs", "").split() if key in self.by_id]
        children = children or [
            x for x in self.tagged("EMSTree") if "id" in element and x.get("ParentNodeID") == element["id"]
        ]
        if children:
            link = "ParentParametersNodeID"
        else:
            link = "LeafParametersNodeID"
        details = self.linked(settings, link)
        self.visited += [settings, details]
        name = " ".join(unquote(element.get("name", "")).split()) or "Node"
        while name in self.names:
            name += f" {len(self.names)}"
        self.names.add(name)
        role: dict[str, Any] = {
            "channel_influence": (_numbers(settings.get("InputChannelWeights", "")) + [1.0] * self.channels)[
                : self.channels
            ],
            "prior_influence": float(settings.get("SpatialPriorWeight", "1")),
        }
        node = {"name": name, "weight": float(settings.get("ClassProbability", "1"))}
        if not children:
            return node | role | self.leaf(element, settings, details, name)
        self._note_interactions(details, name)
        return (
            node | {"in_parent": role} | _division(details) | {"children": [self.node(x, depth + 1) for x in children]}
        )

    def leaf(self, element: Element, settings: Element, details: Element, name: str) -> dict[str, Any]:
        key = self.volumes.get(element.get("id", "")) or self.volumes.get(settings.get("SpatialPriorVolumeName", ""))
        storage = self.by_id.get(key or "", {})
        stored = storage.get("storageNodeRef") or "".join(
            re.findall(r"storage:([^; ]+)", storage.get("references", ""))[:1]
        )
        leaf: dict[str, Any] = {"id": int(details.get("IntensityLabel", "0"))}
        if file := self.by_id.get(stored, {}).get("fileName"):
            leaf["prior"] = unquote(file)
        else:
            leaf["prior_influence"] = 0
            if float(settings.get("SpatialPriorWeight", "0")) > 0:
                self.remarks.append(f'SpatialPriorWeight of "{name}" (the task holds no prior for it)')
        if (
            len(rgb := _numbers(settings.get("ColorRGB", ""))) == 3 and rgb != [1, 0, 0] and any(rgb)
        ):  # red was the default
            leaf["color"] = [round(255 * min(1, max(0, c))) for c in rgb]
        mean, covariance = (self._corrected(details, key) for key in ("LogMean", "LogCovariance"))
        if covariance.any():
            size = math.isqrt(len(covariance))
            matrix = covariance.reshape(size, size)[: self.channels, : self.channels]
            leaf["intensity"] = {"mean": mean[: self.channels].tolist(), "covariance": matrix.tolist()}
        return leaf

    @staticmethod
    def _corrected(details: Element, key: str) -> np.ndarray:
        values, correction = (np.array(_numbers(details.get(name, ""))) for name in (key, key + "Correction"))
        if values.shape == correction.shape:
            return values - correction
        return values

    def _note_interactions(self, details: Element, name: str) -> None:
        matrices = self.linked(details, "ClassInteractionMatrixNodeID")
        for direction in ("West", "North", "Up", "East", "South", "Down"):
            values = _numbers(matrices.get(direction, ""))
            if values != np.eye(math.isqrt(len(values))).ravel().tolist():
                self.remarks.append(f'the ClassInteractionMatrix of "{name}"')
                return

    def notes(self) -> tuple[str, ...]:
        asked = {
            key for x in self.visited for key, idle in _NOT_HONOURED.items() if key in x and x[key].strip() not in idle
        }
        asked |= {key for x in self.visited for key, value in x.items() if key.startswith("Print") and value != "0"}
        items = [*sorted(asked), *self.remarks]
        if items:
            return (f"These settings of {self.path} are not honoured: {'; '.join(items)}.",)
        return ()


def _division(details: Element) -> dict[str, Any]:
    """EMSegment's neighbour factor was 1 - alpha + alpha * exp(agreeing neighbours); ours matches it where all six agree."""
    if details.get("StopMFAMaxIterations") != "0":
        alpha = min(1.0, max(0.0, float(details.get("Alpha", "0.99"))))
    else:
        alpha = 0.0
    return {
        "mrf_strength": round(math.log(1 - alpha + alpha * math.exp(6)) / 6, 3),
        "bias_correction": details.get("BiasCalculationMaxIterations") != "0",
        "iterations": max(0, int(details.get("StopEMMaxIterations", "4")) - 1),  # it counted E-steps, the last one too
        "tolerance": 0,
    }
