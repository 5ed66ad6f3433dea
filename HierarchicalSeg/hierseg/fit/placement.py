"""Finding the head: several guesses at its place and size, and a choice among them by the model's likelihood.

Mutual information finds a head quickly in any contrast, but it cannot be trusted with the head's size. Scalp, skull,
fluid and cortex are nested shells, and it often scores higher with each shell laid on its neighbour. Nor can its scores
for two sizes be compared, since they come from different voxels. So it only proposes. Each proposal gets a short fit of
the whole model, and the one that explains one common set of voxels best is kept.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hierseg.atlas.model import AtlasModel
from hierseg.core.grid import Samples
from hierseg.core.run import advance
from hierseg.core.volume import moved
from hierseg.fit.appearance import Appearance
from hierseg.fit.deformation import class_prior, guided, improved_warp, stiffness
from hierseg.fit.scans import Scans
from hierseg.fit.settings import FIT
from hierseg.kernels.threads import one_by_one
from hierseg.registration.deform import elastic_energy
from hierseg.registration.search import AFFINE, BinnedImage, about, climb, search_poses
from hierseg.registration.settings import REGISTRATION
from hierseg.registration.warp import Warp


@dataclass(frozen=True, eq=False)
class Placement:
    matrix: np.ndarray  # from the working grid's millimetres to the atlas's
    nats: float  # the log likelihood of a voxel after the short fit, less the cost of the deformation
    rival: bool = False  # whether it came from the caller, and not from the search


def place(atlas: AtlasModel, scans: Scans, rotations: np.ndarray, rivals: Sequence[np.ndarray] = ()) -> Placement:
    """The best placement that was tried. `rivals` are matrices to try beside those that the search finds."""
    matrices = [*rivals, *np.linalg.inv(_proposals(atlas, scans, rotations))]
    warps = [Warp.affine(matrix, scans.extent_mm, FIT.trial_levels[0].knot_mm) for matrix in matrices]
    lattice = scans.samples(np.ones(scans.grid.shape, bool), FIT.trial_levels[0].sample_mm)
    common = lattice.subset(
        np.any([atlas.vicinity.holds(warp(lattice.points_mm), FIT.margin_mm) for warp in warps], axis=0)
    )
    if len(common) < 50:
        return Placement(matrices[0], 0, bool(rivals))
    advance(0.5)
    found = one_by_one(lambda number: _tried(atlas, scans, warps[number], common), len(warps))
    tried = [replace(placement, rival=number < len(rivals)) for number, placement in enumerate(found)]
    return max(tried, key=lambda placement: placement.nats)


def _proposals(atlas: AtlasModel, scans: Scans, rotations: np.ndarray) -> np.ndarray:
    """Affine maps from the atlas to the scan: the best for the whole head, then the best for the brain alone."""
    spacing, head, brain = scans.grid.spacing_mm, atlas.landmarks, atlas.brain_landmarks
    fine = BinnedImage.of(scans.values[..., 0], spacing, 2, 24)
    coarse = BinnedImage.of(fine.bins / np.float32(24), fine.spacing_mm, 4, 12).ignoring(scans.excluded, spacing)
    fine = fine.ignoring(scans.excluded, spacing)
    points = head.points_mm[:200]
    poses = _distinct(search_poses(head, coarse, rotations), points, FIT.other_pose_mm)[: FIT.poses]
    by_head = climb(head.first(REGISTRATION.points_for_affine), fine, poses, AFFINE, (4, 2))[0][:1]
    if len(np.unique(brain.classes)) < 2:  # an atlas of one tissue has no contrast of its own
        return by_head
    centre = brain.points_mm.mean(axis=0)
    starts = [
        pose @ about(np.eye(3) * np.cbrt(size / np.linalg.det(pose)), centre, centre)
        for pose in _distinct(np.concatenate([by_head, poses]), points, FIT.other_pose_mm)[: FIT.poses]
        for size in FIT.starting_sizes
    ]
    rough = climb(brain.first(REGISTRATION.points_for_poses), fine, np.array(starts), AFFINE, (4, 2))[0]
    rough = _distinct(rough, points, FIT.other_proposal_mm)[: 2 * FIT.proposals]
    by_brain = _distinct(
        climb(brain.first(REGISTRATION.points_for_affine), fine, rough, AFFINE, (4, 2, 1))[0],
        points,
        FIT.other_proposal_mm,
    )
    return _distinct(np.concatenate([by_brain[: FIT.proposals], by_head]), points, FIT.other_proposal_mm)


def apart_mm(first: np.ndarray, second: np.ndarray, points_mm: np.ndarray) -> float:
    """The mean distance between the points' images under two affine maps."""
    return float(np.linalg.norm(moved(first - second, points_mm), axis=1).mean())


def _distinct(matrices: np.ndarray, points_mm: np.ndarray, least_mm: float) -> np.ndarray:
    kept: list[np.ndarray] = []
    for matrix in matrices:
        if all(apart_mm(matrix, earlier, points_mm) > least_mm for earlier in kept):
            kept.append(matrix)
    return np.array(kept)


def _tried(atlas: AtlasModel, scans: Scans, warp: Warp, samples: Samples) -> Placement:
    """A short, coarse fit. It also corrects the affine map, to the nearest one to its deformation over the brain."""
    values = scans.values
    appearance = guided(
        Appearance.first_guess(atlas.classes, values, samples, class_prior(atlas, warp, samples, 1)), atlas, "close"
    )
    for level in FIT.trial_levels:
        appearance = appearance.improved(
            values, samples, class_prior(atlas, warp, samples, level.priors), level.em_steps
        )
        warp = improved_warp(atlas, scans, warp, appearance, samples, level)
    cost = elastic_energy(warp, stiffness(atlas, warp, FIT.trial_levels[-1])) / samples.each_mm3
    prior = class_prior(atlas, warp, samples, 1)
    nats = (appearance.improved(values, samples, prior, 3).log_likelihood(values, samples, prior) - cost) / len(samples)
    brain = samples.points_mm[atlas.vicinity.holds(warp(samples.points_mm), 0)]
    if len(brain) > 50:
        matrix = warp.nearest_affine(brain)
    else:
        matrix = warp.matrix
    if np.linalg.cond(matrix[:3, :3]) < 3:
        trusted = matrix
    else:
        trusted = warp.matrix
    return Placement(trusted, nats)
