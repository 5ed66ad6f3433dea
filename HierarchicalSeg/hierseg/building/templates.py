"""The training subjects that an atlas keeps whole."""

import numpy as np

from hierseg.atlas.model import Template
from hierseg.building.groupwise import Group
from hierseg.building.subject import Subject
from hierseg.core.labels import LabelTable
from hierseg.core.volume import bounding_box, moved, scaling, translation
from hierseg.intensity.denoising import denoised, noise_of
from hierseg.registration.warp import Warp

KNOT_MM = 3.0  # The spacing of each template's stored deformation. It is that of the group alignment's last round.
FEWEST_SUBJECTS = 2  # one subject's vote has no doubt in it, and leaves the scan nothing to decide


def templates_of(group: Group, table: LabelTable) -> dict[int, Template]:
    """The templates, by subject number. A large group is thinned so that it still spans its range of CSF volume."""
    subjects, mirrored = group.subjects, group.mirror is not None
    if len(subjects) < FEWEST_SUBJECTS or not subjects[0].values.shape[3]:
        return {}
    fluid = table.mask(lambda label: label.kind == "CSF")
    order = np.argsort([fluid[s.labels].sum() / max(1, table.brain[s.labels].sum()) for s in subjects], kind="stable")
    most = Template.MOST_VIEWS
    if mirrored:
        most //= 2
    count = min(len(subjects), most)
    kept = sorted(order[np.linspace(0, len(subjects) - 1, count).round().astype(int)].tolist())
    return {n: _template(subjects[n], table, group.warps[n], group.extent_mm, mirrored) for n in kept}


def _template(subject: Subject, table: LabelTable, to_atlas: Warp, extent_mm: np.ndarray, mirrored: bool) -> Template:
    """Only what lies near the traced brain is kept, which leaves out the face. It is denoised, as the scans that it meets are."""
    box = bounding_box(subject.near, np.ones(3))
    noisy = subject.values[box][..., 0].astype(np.float32)
    values = Template.stored(denoised(noisy, noise_of(noisy))) * subject.near[box]
    grid = Warp.affine(np.eye(4), extent_mm, KNOT_MM)
    points = grid.knot_points()
    knots = (moved(to_atlas.matrix, to_atlas.inverse(points)) - points).reshape(grid.knots.shape)
    to_indices = translation(-np.array([s.start for s in box])) @ scaling(1 / subject.spacing_mm)
    as_stored = knots.astype(np.float16).astype(np.float32)
    from_atlas = Warp(to_indices @ np.linalg.inv(to_atlas.matrix), as_stored, KNOT_MM)
    return Template(values, subject.labels[box].astype(table.index_type) * subject.near[box], from_atlas, mirrored)
