"""A volume from DICOM files. Its geometry comes from its frames' own positions and orientations, and from nothing else."""

import math
from pathlib import Path

import numpy as np

from hierseg.core.errors import InputError
from hierseg.core.volume import RAS_TO_LPS, Told, Volume
from hierseg.io.dicom.choice import Offer
from hierseg.io.dicom.frames import stored_pixels
from hierseg.io.dicom.stacks import Stack, grouped, stacks_of
from hierseg.io.files.checks import check_size
from hierseg.io.images.contrast_hints import contrast_of_series


def read(source: Path, choice: str | None) -> Volume:
    """`source` is a folder, which is searched to any depth, or one file."""
    stack = Offer(source, *stacks_of(source)).chosen(choice)
    first = stack.frames[0]
    if "MOSAIC" in first.kind:
        raise InputError(source, "it is a mosaic, as functional and diffusion scans are", "Give an anatomical scan")
    if len(stack.frames) == 1:
        raise InputError(source, "it is a single slice", "Give a 3-D scan, or the whole folder of a DICOM series")
    check_size(source, math.prod(first.size) * len(stack.frames))
    affine, data = _affine(source, stack), np.empty((*first.size, len(stack.frames)), np.float32, order="F")
    for slices in grouped(enumerate(stack.frames), lambda pair: pair[1].file):
        pixels = stored_pixels(slices[0][1].file)
        for number, frame in slices:
            data[..., number] = pixels[frame.index].T * np.float32(frame.slope) + np.float32(frame.intercept)
    return Volume(data, affine, str(source), told=Told(contrast_of_series(first.description, *first.echo[1:])))


def _affine(source: Path, stack: Stack) -> np.ndarray:
    """A line is fitted through all the positions, since each may be rounded. The slices may be sheared."""
    if stack.repeats_a_place:
        raise InputError(
            source, "several images share a position, so it is a 4-D series", "Give a single anatomical volume"
        )
    gaps, usual = stack.gaps_mm, float(np.median(stack.gaps_mm))
    if len(odd := np.flatnonzero(np.abs(gaps - usual) > 0.2 * usual)):
        at = int(odd[0])
        names = []
        for frame in stack.frames[at : at + 2]:
            names.append(frame.file.name)
            if frame.index > 0:
                names[-1] += f" frame {frame.index + 1}"
        if gaps[at] > 1.5 * usual:
            fault = f"slice {at + 2} is missing"
        else:
            fault = "its slices are unevenly spaced"
        cause = f"{fault}, between {names[0]} and {names[1]} ({gaps[at]:.3g} mm apart, not {usual:.3g})"
        raise InputError(source, cause, "Export the series again")
    numbers = np.arange(len(stack.frames))
    step, origin = np.polyfit(numbers, stack.positions, 1)
    if np.linalg.norm(origin + numbers[:, None] * step - stack.positions, axis=1).max() > 0.5 * usual:
        raise InputError(source, "its slices do not lie on one evenly spaced line", "Export the series again")
    affine = np.eye(4)
    affine[:3] = np.c_[np.mean([frame.axes for frame in stack.frames], axis=0).T, step, origin]
    return RAS_TO_LPS @ affine
