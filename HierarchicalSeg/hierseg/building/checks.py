"""Noticing a tracing that is shifted, somebody else's, exchanged left for right, or incomplete."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from hierseg.atlas.classes import IntensityClasses
from hierseg.building.groupwise import Group
from hierseg.building.settings import BUILDING
from hierseg.building.subject import Subject
from hierseg.core import anatomy
from hierseg.core.errors import InputError
from hierseg.core.grid import lattice_strides
from hierseg.core.labels import Label, LabelTable
from hierseg.core.run import warn
from hierseg.registration.search import BinnedImage, Landmarks, information

_MAY_BE_ABSENT = ("lesion", "vessel", "fifth ventricle", "choroid plexus", "csf", "optic chiasm", "temporal horn")


def match(subject: Subject, table: LabelTable) -> float:
    """How well a tracing fits its image, compared with the same tracing shifted by 3 mm in the most favourable direction.

    It is the ratio of their mutual informations, and about 1 or less for a tracing that does not belong to the image.
    """
    classes = IntensityClasses.of(table)
    drawn = np.where(table.reported, 1 + classes.coarse(31)[classes.of_label], 0).astype(np.uint8)[subject.labels]
    size = 2 * lattice_strides(subject.spacing_mm, 1.5) + 1
    values = subject.values[..., 0].astype(np.float32)
    border = (ndimage.maximum_filter(drawn, size) != ndimage.minimum_filter(drawn, size)) & ~np.isnan(values)
    voxels = subject.samples(border)
    if len(voxels) < 100:
        return np.nan
    voxels = voxels.subset(np.arange(0, len(voxels), 1 + len(voxels) // 100_000))
    moves = np.tile(np.eye(4), (7, 1, 1))
    moves[1:, :3, 3] = np.vstack([np.eye(3), -np.eye(3)]) * np.maximum(BUILDING.shift_mm, subject.spacing_mm)
    image = BinnedImage.of(values / 2, subject.spacing_mm, 0, 24)
    here, *shifted = information(Landmarks(voxels.points_mm, voxels.read(drawn)), image, moves)
    return float(here / max(*shifted, 1e-6))


def with_match(subject: Subject, table: LabelTable) -> Subject:
    if subject.values.shape[3]:
        value = match(subject, table)
    else:
        value = np.nan
    if value < BUILDING.least_match:
        warn(
            f"The tracing of subject {subject.name} does not follow the borders in its image. It may be shifted, or "
            "another person's. Correct it or leave the subject out, and build again."
        )
    return replace(subject, match=value)


def check_sides(subjects: Sequence[Subject], table: LabelTable) -> bool:
    """Whether the subjects are traced alike on both sides. Refuses one whose left labels lie to the right."""
    left, right = (table.mask(lambda x, side=side: x.side == side and x.reported) for side in ("left", "right"))  # type: ignore[misc]
    balanced = True
    for subject in subjects:
        some = subject.labels[::2, ::2, ::2]
        at_left, at_right = np.nonzero(left[some])[0], np.nonzero(right[some])[0]
        balanced &= min(len(at_left), len(at_right)) >= 0.5 * max(len(at_left), len(at_right))
        if len(at_left) and len(at_right) and at_left.mean() > at_right.mean() + 2:
            remedy = "Exchange its left and right labels; or, if its header is mirrored, convert the scan again"
            raise InputError(subject.source, f"subject {subject.name} has its left labels on the right", remedy)
    return balanced


def completed(group: Group, table: LabelTable) -> Group:
    """The group with each structure that a subject's tracer left out filled in from the other subjects' tracings."""
    mm3 = np.array([np.bincount(s.labels.ravel(), minlength=len(table)) * s.spacing_mm.prod() for s in group.subjects])
    having = (mm3 >= BUILDING.least_label_mm3).mean(axis=0)
    expected = table.reported & np.where(table.mask(_always_there), having > 0, having > 0.5)
    expected &= ~table.mask(lambda label: label.key in _MAY_BE_ABSENT)
    subjects = list(group.subjects)
    for number, subject in enumerate(group.subjects):
        missing = np.flatnonzero(expected & (mm3[number] == 0))
        if not len(missing):
            continue
        labels, voxels, filled = subject.labels.copy(), subject.samples(subject.near), []
        free = (having > 0.5) | ~table.reported  # a label that only this subject has stays as it was traced
        points, priors = group.warps[number](voxels.points_mm), {}
        for label in missing:
            others = tuple(np.flatnonzero(mm3[:, label] > 0).tolist())
            if others not in priors:
                tally = group.tally(others, 1.5)
                priors[others] = (
                    replace(group, mirror=None).combined([(tally.labels, tally.counts)], 1.5, 4).sample(points, 1)
                )
            inside = priors[others].labels[:, 0] == label
            labels.ravel()[voxels.flat[inside & free[voxels.read(labels)]]] = label
            if inside.any():
                filled.append(table[int(label)].name)
        if filled:
            warn(
                f"Subject {subject.name} has no tracing of {', '.join(filled)}. It was filled in from the other subjects."
            )
            subjects[number] = replace(subject, labels=labels)
    return replace(group, subjects=subjects)


def _always_there(label: Label) -> bool:
    return anatomy.by_name(label.name) is not None
