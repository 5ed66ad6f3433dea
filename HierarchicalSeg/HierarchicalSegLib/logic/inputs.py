"""From nodes to the files that a worker reads. Everything is placed in the first volume's own coordinates."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import slicer
import vtk

from HierarchicalSegLib.errors import HierarchicalSegError
from HierarchicalSegLib.logic import segments
from hierseg.api.catalogue import METHODS


def checked_scans(volumes: Any) -> list[Any]:
    """A volume node, or a list of contrasts, as a list."""
    if isinstance(volumes, list | tuple):
        given = list(volumes)
    else:
        given = [volumes]
    scans = given or [None]
    for scan in scans:
        _check_scan(scan)
    return scans


def _check_scan(node: Any) -> None:
    if node is None:
        raise HierarchicalSegError("No volume is selected. Load a scan, and select it.")
    if not hasattr(node, "IsA") or not node.IsA("vtkMRMLScalarVolumeNode"):
        raise HierarchicalSegError("The scan must be a scalar volume node. Select an MRI volume.")
    if node.IsA("vtkMRMLLabelMapVolumeNode"):
        raise HierarchicalSegError(f'"{node.GetName()}" is a label map. Select the MRI volume itself.')
    if node.GetImageData() is None or node.GetImageData().GetPointData().GetScalars() is None:
        raise HierarchicalSegError(f'"{node.GetName()}" holds no image. Select a loaded scan.')
    if node.GetImageData().GetNumberOfScalarComponents() != 1:
        raise HierarchicalSegError(
            f'"{node.GetName()}" is a vector volume. Select a volume with one value for each voxel.'
        )


def _to_first(node: Any, first: Any) -> np.ndarray:
    matrix = vtk.vtkMatrix4x4()
    source, target = node.GetParentTransformNode(), first.GetParentTransformNode()
    if source is not target and not slicer.vtkMRMLTransformNode.GetMatrixTransformBetweenNodes(source, target, matrix):
        raise HierarchicalSegError(f'"{node.GetName()}" lies under a non-linear transform. Harden it, and try again.')
    return np.asarray(slicer.util.arrayFromVTKMatrix(matrix))


def _affine(to_ras: Callable[[Any], None], image: Any) -> np.ndarray:
    """`to_ras` fills in a matrix for indices from zero, but an image's array starts at the corner of its extent."""
    matrix = vtk.vtkMatrix4x4()
    to_ras(matrix)
    affine = np.array(slicer.util.arrayFromVTKMatrix(matrix))
    affine[:3, 3] += affine[:3, :3] @ image.GetExtent()[::2]
    return affine


def affine_of(volume: Any) -> np.ndarray:
    return _affine(volume.GetIJKToRASMatrix, volume.GetImageData())


def send(folder: Path, name: str, voxels: np.ndarray, affine: np.ndarray) -> dict[str, str]:
    file = f"input-{len(list(folder.iterdir()))}.npz"
    np.savez(folder / file, voxels=voxels, affine=affine)
    return {"file": file, "name": name}


def send_volume(folder: Path, node: Any, first: Any) -> dict[str, str]:
    return send(folder, node.GetName(), slicer.util.arrayFromVolume(node), _to_first(node, first) @ affine_of(node))


def segment_numbers(segmentation: Any, ids: Sequence[str], reference: Any) -> tuple[np.ndarray, np.ndarray]:
    """The segments on a volume's grid, numbered from 1 in this order; and that grid's affine."""
    scene, names = slicer.mrmlScene, vtk.vtkStringArray()
    for segment in ids:
        names.InsertNextValue(segment)
    before = {node.GetID() for node in scene.GetNodes()}
    try:
        labelmap = scene.AddNewNodeByClass("vtkMRMLLabelMapVolumeNode")
        labelmap.SetAndObserveTransformNodeID(reference.GetTransformNodeID())
        export = slicer.vtkSlicerSegmentationsModuleLogic.ExportSegmentsToLabelmapNode
        if not ids or not export(
            segmentation, names, labelmap, reference, slicer.vtkSegmentation.EXTENT_REFERENCE_GEOMETRY
        ):
            raise HierarchicalSegError(
                f'"{segmentation.GetName()}" has no segment with any voxel. Draw one, or select another.'
            )
        return slicer.util.arrayFromVolume(labelmap).copy(), affine_of(labelmap)
    finally:
        for node in [node for node in scene.GetNodes() if node.GetID() not in before and not node.GetSingletonTag()]:
            if not node.IsA("vtkMRMLSubjectHierarchyNode") and scene.IsNodePresent(node):
                scene.RemoveNode(node)


def layers(segmentation: Any, first: Any) -> list[tuple[np.ndarray, np.ndarray, dict[str, int]]]:
    """A segmentation as Slicer stores it: for each layer its voxels, their affine, and each segment's value by its ID.

    This copies and resamples nothing, so it is much faster than `segment_numbers`.
    """
    held: dict[Any, dict[str, int]] = {}
    for key, segment in segments.each(segmentation):
        if not (image := segment.GetRepresentation(segments.LABEL_MAP)):
            raise HierarchicalSegError(
                f'"{segmentation.GetName()}" holds surfaces and no voxels. In Segmentations, create its binary labelmap.'
            )
        held.setdefault(image, {})[key] = segment.GetLabelValue()
    to_first = _to_first(segmentation, first)
    return [
        (segments.voxels_of(image), to_first @ _affine(image.GetImageToWorldMatrix, image), values)
        for image, values in held.items()
    ]


def send_mask(folder: Path, mask: Any, first: Any) -> dict[str, str]:
    """`mask` is a volume, a markups ROI, a segmentation, or a segmentation and the name or ID of one segment."""
    if isinstance(mask, tuple | list):
        node, wanted = mask
    else:
        node, wanted = (mask, None)
    if node.IsA("vtkMRMLScalarVolumeNode") and node.GetImageData():
        return send_volume(folder, node, first)
    if node.IsA("vtkMRMLMarkupsROINode"):
        size = np.array(node.GetSize())
        if not size.all():
            raise HierarchicalSegError(f'"{node.GetName()}" is empty. Place it in a slice view first.')
        box = np.diag([*size / 2, 1])
        box[:3, 3] = -size / 4
        affine = _to_first(node, first) @ slicer.util.arrayFromVTKMatrix(node.GetObjectToNodeMatrix()) @ box
        return send(folder, node.GetName(), np.ones((2, 2, 2), np.uint8), affine)
    if not node.IsA("vtkMRMLSegmentationNode"):
        raise HierarchicalSegError(
            f'"{node.GetName()}" cannot be a mask. Select a segmentation, a label map or an ROI.'
        )
    ids = [key for key, segment in segments.each(node) if not wanted or wanted in (key, segment.GetName())]
    return send(folder, node.GetName(), *segment_numbers(node, ids, first))


def points_of(markups: Any, first: Any) -> list[list[float]]:
    points = np.asarray(slicer.util.arrayFromMarkupsControlPoints(markups)).reshape(-1, 3)
    matrix = _to_first(markups, first)
    return list((points @ matrix[:3, :3].T + matrix[:3, 3]).tolist())


def send_options(folder: Path, method: str, options: Mapping[str, Any], first: Any) -> dict[str, Any]:
    """As JSON values, with masks sent as files."""
    sent = {name: os.fspath(v) if isinstance(v, os.PathLike) else v for name, v in options.items() if v is not None}
    for option in METHODS[method].options:
        if option.kind == "mask" and option.name in sent:
            sent[option.name] = send_mask(folder, sent[option.name], first)
        if option.kind == "points" and hasattr(sent.get(option.name), "IsA"):
            sent[option.name] = points_of(sent[option.name], first)
    return sent
