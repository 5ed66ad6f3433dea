"""Aligning training subjects to their own mean, so that the atlas has the shape of none of them in particular."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, ndimage

from hierseg.atlas.classes import IntensityClasses
from hierseg.atlas.model import Vicinity
from hierseg.building.settings import BUILDING, Round
from hierseg.building.subject import Subject
from hierseg.core.grid import lattice_strides
from hierseg.core.labels import LabelTable
from hierseg.core.run import Spread, advance, stage
from hierseg.core.sparse import SparseMaps, Tally, grid_points, summed_maps
from hierseg.core.volume import moved, translation
from hierseg.registration.deform import Evidence, deform
from hierseg.registration.search import BINS, BinnedImage, Landmarks, refine_affine, search_affine, tilts
from hierseg.registration.warp import Warp

_WHOLE_MM = 12.0  # the atlas's extent is a multiple of this, and so of every grid's spacing


@dataclass(frozen=True, eq=False)
class Group:
    """Subjects, and each one's map into the atlas's box."""

    subjects: Sequence[Subject]
    warps: Sequence[Warp]
    extent_mm: np.ndarray
    mirror: np.ndarray | None  # each label's partner, if every subject also counts as its mirror image

    def tally(self, members: Iterable[int], spacing_mm: float, step_mm: float = 0) -> Tally:
        """The numerator of Fischl's eq. 6, on a grid of `spacing_mm`, from the subjects' voxels at steps of `step_mm`.

        P(label c at r) = (training voxels of c that map to r) / (all training voxels that map to r)
        """
        tally = Tally(self.extent_mm, spacing_mm)
        for number in members:
            for points, labels in _labelled_points(self.subjects[number], step_mm, spacing_mm):
                tally.add(self.warps[number](points), labels)
        return tally

    def combined(self, counts: Sequence[tuple[np.ndarray, np.ndarray]], spacing_mm: float, slots: int) -> SparseMaps:
        """The priors from several tallies' labels and counts, and from their mirror images."""
        if self.mirror is not None:
            counts = [*counts, *((self.mirror[labels[::-1]], weights[::-1]) for labels, weights in counts)]
        return summed_maps(counts, spacing_mm, slots)

    def priors(self, spacing_mm: float, slots: int, step_mm: float) -> SparseMaps:
        tally = self.tally(range(len(self.subjects)), spacing_mm, step_mm)
        return self.combined([(tally.labels, tally.counts)], spacing_mm, slots)


def _labelled_points(subject: Subject, step_mm: float, grid_mm: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The subject's voxels; one that is thicker than the atlas's counts at several depths, to leave no gaps."""
    strides = lattice_strides(subject.spacing_mm, step_mm)
    labels = subject.labels[tuple(slice(None, None, s) for s in strides)]
    points = grid_points(labels.shape, strides * subject.spacing_mm)
    parts = np.ceil(subject.spacing_mm / grid_mm - 0.01).astype(int)
    for part in np.ndindex(*parts):
        yield points + (((np.array(part) + 0.5) / parts - 0.5) * subject.spacing_mm).astype(np.float32), labels.ravel()


def align(subjects: Sequence[Subject], table: LabelTable, mirror: np.ndarray | None, spread: Spread) -> Group:
    classes = IntensityClasses.of(table)
    with stage("Aligning the subjects, affine"):
        group = _affine_group(subjects, classes, mirror)
    if len(subjects) == 1 and mirror is None:
        return group
    likelihood = np.maximum(
        np.eye(len(table)), BUILDING.same_class * (classes.of_label[:, None] == classes.of_label)
    ).astype(np.float32)
    with stage("Aligning the subjects, deformable"):
        for number, step in enumerate(BUILDING.rounds):
            priors, warps = group.priors(step.prior_mm, 4, step.sample_mm), []
            pieces = (
                (_evidence(s, step, likelihood), w.regridded(step.knot_mm, s.extent_mm), priors, step)
                for s, w in zip(subjects, group.warps, strict=True)
            )
            for warp in spread(_deformed, pieces):
                warps.append(warp)
                advance((number + len(warps) / len(subjects)) / len(BUILDING.rounds))
            group = _centred(replace(group, warps=warps))
    return group


def _evidence(subject: Subject, step: Round, likelihood: np.ndarray) -> Evidence:
    samples = subject.samples(subject.near, step.sample_mm)
    return Evidence(samples, samples.read(subject.labels).astype(np.int32), likelihood)


def _deformed(evidence: Evidence, warp: Warp, priors: SparseMaps, step: Round) -> Warp:
    return deform(warp, priors, evidence, step.stiffness, step.iterations)


def _affine_group(subjects: Sequence[Subject], classes: IntensityClasses, mirror: np.ndarray | None) -> Group:
    """The first subject finds the others; then each is matched to the mean of all, twice."""
    bin_of = np.where(classes.of_label == 0, 0, 2 + classes.of_label % (BINS - 2)).astype(np.uint8)
    group = _framed(subjects[:1], [np.eye(4)], None)
    if len(subjects) == 1 and mirror is None:
        return group
    for attempt in range(3):
        landmarks, matrices = _landmarks(group, bin_of), []
        for number, subject in enumerate(subjects):
            image = BinnedImage(bin_of[subject.labels], subject.spacing_mm)
            if attempt == 0:
                coarse = BinnedImage(image.bins[::3, ::3, ::3].copy(), 3 * image.spacing_mm)
                matrix, _ = search_affine(landmarks, coarse, image, tilts())
            else:
                matrix, _ = refine_affine(landmarks, image, np.linalg.inv(group.warps[number].matrix))
            matrices.append(np.linalg.inv(matrix))
            advance((attempt + number / len(subjects)) / 3)
        group = _framed(subjects, _unbiased(matrices, keep_turn=attempt > 0, symmetric=mirror is not None), mirror)
    return group


def _landmarks(group: Group, bin_of: np.ndarray) -> Landmarks:
    priors = group.priors(3, 6, 2)
    return Vicinity.around(priors, group.subjects[0].focus, 0.3).landmarks(priors, bin_of, 9)


def _unbiased(matrices: list[np.ndarray], keep_turn: bool, symmetric: bool) -> list[np.ndarray]:
    """The same alignment, in a space of the subjects' mean size and shape, and if not `keep_turn` their mean pose."""
    mean_log = np.mean([linalg.logm(matrix[:3, :3]).real for matrix in matrices], axis=0)
    if keep_turn:
        mean_log = (mean_log + mean_log.T) / 2
        if symmetric:
            mean_log[0, 1:] = mean_log[1:, 0] = 0
    return [linalg.block_diag(linalg.expm(-mean_log), 1) @ matrix for matrix in matrices]


def _framed(subjects: Sequence[Subject], matrices: list[np.ndarray], mirror: np.ndarray | None) -> Group:
    """The group in a box that holds every subject's focus with a margin, with the mean centre on its middle plane."""
    clouds = [moved(m, s.samples(s.focus[s.labels], 3).points_mm) for s, m in zip(subjects, matrices, strict=True)]
    low = np.median([cloud.min(axis=0) for cloud in clouds], axis=0) - BUILDING.margin_mm + 4
    high = np.median([cloud.max(axis=0) for cloud in clouds], axis=0) + BUILDING.margin_mm - 4
    middle = (low + high) / 2
    middle[0] = np.mean([cloud[:, 0].mean(dtype=float) for cloud in clouds])
    extent = np.ceil(2 * np.maximum(high - middle, middle - low) / _WHOLE_MM) * _WHOLE_MM
    shift = translation(extent / 2 - middle)
    warps = [
        Warp.affine(shift @ m, s.extent_mm, BUILDING.rounds[0].knot_mm) for s, m in zip(subjects, matrices, strict=True)
    ]
    return Group(subjects, warps, extent, mirror)


def _centred(group: Group) -> Group:
    """The group with the atlas moved so that, at each place, the subjects' displacements sum to nothing."""
    spacing = 2 * group.warps[0].spacing_mm
    shape = tuple(np.round(group.extent_mm / spacing).astype(int) + 1)
    points = grid_points(shape, spacing)
    drift = np.mean([moved(warp.matrix, warp.inverse(points)) - points for warp in group.warps], axis=0).reshape(
        *shape, 3
    )
    if group.mirror is not None:
        drift = (drift + drift[::-1] * np.array([-1, 1, 1], np.float32)) / 2
    correct = Warp(np.eye(4), ndimage.gaussian_filter(drift, BUILDING.drift_blur).astype(np.float32), spacing)
    warps = []
    for warp in group.warps:
        knots = warp.knot_points()
        displaced = moved(np.linalg.inv(warp.matrix), correct(warp(knots))) - knots
        warps.append(replace(warp, knots=displaced.reshape(warp.knots.shape)).unfolded())
    return replace(group, warps=warps)
