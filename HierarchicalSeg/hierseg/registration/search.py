"""Finding an affine map by the information that labelled points carry about an image.

Mutual information is the likelihood of the image's values at the points, with each class's histogram as its intensity
model. So it is Fischl's eq. 11 for a scan whose contrast is not known.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from hierseg.core.grid import lattice_strides
from hierseg.core.masks import grown
from hierseg.core.volume import moved, scaling, translation
from hierseg.kernels.threads import in_cached_pieces, in_pieces
from hierseg.kernels.wide import information as kernel
from hierseg.registration.settings import REGISTRATION

BINS = 32  # The bins of each image in the joint histogram.
IGNORED = 255  # the bin of a voxel that takes no part
_RIGID, _SIMILAR, AFFINE = 6, 7, 12  # numbers of free parameters


@dataclass(frozen=True, eq=False)
class Landmarks:
    """Points of the atlas in random order, each with its likeliest class. They stand for the atlas in the affine search."""

    points_mm: np.ndarray
    classes: np.ndarray

    def first(self, count: int) -> "Landmarks":
        return Landmarks(self.points_mm[:count], self.classes[:count])

    @cached_property
    def in_array_order(self) -> tuple[np.ndarray, np.ndarray]:
        """The points' coordinates (3, N) and their classes, sorted by x. An image is read faster in that order."""
        order = np.argsort(self.points_mm[:, 0])
        return np.ascontiguousarray(self.points_mm[order].T), self.classes[order]

    @cached_property
    def n_log_n(self) -> np.ndarray:
        counts = np.arange(len(self.classes) + 1.0)
        return (counts * np.log(np.maximum(counts, 1))).astype(np.float32)


@dataclass(frozen=True, eq=False)
class BinnedImage:
    bins: np.ndarray  # uint8, below BINS or IGNORED; 0 is the darkest
    spacing_mm: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, spacing_mm: np.ndarray, step_mm: float, bins: int) -> "BinnedImage":
        """Intensities from 0 to about 1, with NaN as 0, averaged to about `step_mm`."""
        strides = lattice_strides(spacing_mm, step_mm)
        kept = [np.arange(0, count, stride) for count, stride in zip(values.shape, strides, strict=True)]

        def some_planes(p: slice) -> np.ndarray:
            means = values
            for axis, at in enumerate([kept[0][p], *kept[1:]]):
                means = _mean_around(means, axis, at, strides[axis])
            return np.clip(means * bins, 0, bins - 1).astype(np.uint8)

        return cls(np.concatenate(in_pieces(some_planes, len(kept[0]))), spacing_mm * strides)

    def ignoring(self, mask: np.ndarray | None, spacing_mm: np.ndarray) -> "BinnedImage":
        """Without the voxels of a mask, which lies on the grid that the image was made from."""
        if mask is None:
            return self
        strides = np.round(self.spacing_mm / spacing_mm).astype(int)
        ignored = mask[tuple(slice(None, None, s) for s in strides)]
        return BinnedImage(np.where(ignored, np.uint8(IGNORED), self.bins), self.spacing_mm)


def _mean_around(values: np.ndarray, axis: int, at: np.ndarray, width: int) -> np.ndarray:
    """The mean of `width` voxels along an axis, around each of some indices. NaN counts as 0."""
    total = np.float32(0)
    for offset in range(-(width // 2), width // 2 + 1):
        taken = values.take(at + offset, axis, mode="clip")
        np.copyto(taken, 0, where=np.isnan(taken))
        taken *= np.float32(min(1, width / 2 + 0.5 - abs(offset)) / width)
        taken += total
        total = taken
    return np.asarray(total)


def information(landmarks: Landmarks, image: BinnedImage, matrices: np.ndarray) -> np.ndarray:
    """The mutual information in nats under each of `matrices` (M, 4, 4), which map the landmarks' millimetres to the image's.

    I = sum over the classes c and bins b of p[c, b] log(p[c, b] / (p[c] p[b]))
    """
    to_voxels = np.ascontiguousarray(matrices[:, :3] / image.spacing_mm[:, None], np.float32)
    out, table = np.empty(len(matrices), np.float32), landmarks.n_log_n
    coordinates, classes = landmarks.in_array_order
    in_cached_pieces(
        lambda p: kernel.mutual_information(coordinates, classes, image.bins, to_voxels[p], table, out[p]),
        len(matrices),
        each=len(landmarks.classes) / 5,
    )
    return out


def _turn(axis: int, radians: float) -> np.ndarray:
    """The rotation about one axis. Importing scipy's rotations would add a tenth of a second to every run."""
    matrix, a, b = np.eye(3), (axis + 1) % 3, (axis + 2) % 3
    matrix[[a, a, b, b], [a, b, a, b]] = np.cos(radians), -np.sin(radians), np.sin(radians), np.cos(radians)
    return matrix


def _moves(freedom: int, step_mm: float, centre: np.ndarray) -> np.ndarray:
    """A step each way along every parameter: shifts, turns, then a scale or three scales and three shears."""
    moves = []
    for sign in (1, -1):
        small = sign * step_mm / REGISTRATION.lever_mm
        linear = [_turn(axis, small) for axis in range(3)]
        if freedom == _SIMILAR:
            linear.append(np.exp(small) * np.eye(3))
        if freedom == AFFINE:
            for a, b in itertools.combinations_with_replacement(range(3), 2):
                linear.append(np.eye(3))
                linear[-1][a, b] += small
        moves += [translation(sign * step_mm * axis) for axis in np.eye(3)]
        moves += [about(matrix, centre, centre) for matrix in linear]
    return np.array(moves)


def about(linear: np.ndarray, source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The affine map with this linear part that takes the point `source` to `target`."""
    matrix = translation(target - linear @ source)
    matrix[:3, :3] = linear
    return matrix


def climb(
    landmarks: Landmarks, image: BinnedImage, starts: np.ndarray, freedom: int, steps_mm: tuple[float, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Search along each parameter from every start, with shrinking steps. Returns maps and scores, best first."""
    centre = landmarks.points_mm.mean(axis=0)
    moves = [_moves(freedom, step, centre) for step in steps_mm]
    halves = in_pieces(lambda p: _climbed(landmarks, image, starts[p], moves), len(starts), pieces=2)
    matrices, scores = (np.concatenate(arrays) for arrays in zip(*halves, strict=True))
    order = np.argsort(-scores, kind="stable")
    return matrices[order], scores[order]


def _climbed(
    landmarks: Landmarks, image: BinnedImage, starts: np.ndarray, moves_by_step: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    matrices = starts.copy()
    scores = information(landmarks, image, matrices)
    for moves in moves_by_step:
        active = np.arange(len(matrices))
        for _ in range(REGISTRATION.most_moves):
            trials = matrices[active, None] @ moves
            found = information(landmarks, image, trials.reshape(-1, 4, 4)).reshape(len(active), -1)
            better = found > scores[active, None]
            found[better] = np.where(_too_stretched(trials[better]), -1, found[better])
            best = found.argmax(axis=1)
            gained = found.max(axis=1) > scores[active] + 1e-5
            matrices[active[gained]] = trials[gained, best[gained]]
            scores[active[gained]] = found.max(axis=1)[gained]
            active = active[gained]
            if not len(active):
                break
    return matrices, scores


def _too_stretched(matrices: np.ndarray) -> np.ndarray:
    longest, _, shortest = np.linalg.svdvals(matrices[:, :3, :3]).T
    return np.asarray((longest > REGISTRATION.most_stretch) | (shortest < 1 / REGISTRATION.most_stretch))


def tilts() -> np.ndarray:
    """Ways that a head lies in a scanner. The search reaches about 25 degrees beyond each."""
    degrees_by_axis = (0, 20, -20, 42, -42), (35, -35), (35, -35)
    return np.array([_turn(axis, np.radians(angle)) for axis, angles in enumerate(degrees_by_axis) for angle in angles])


def quarter_turns() -> np.ndarray:
    """The 24 ways to lay a head along the axes of a grid."""
    orders, signs = itertools.permutations(np.eye(3)), itertools.product((1, -1), repeat=3)
    matrices = np.array([np.array(order) * sign for order, sign in itertools.product(orders, signs)])
    return matrices[np.linalg.det(matrices) > 0]


def _places(image: BinnedImage, step_mm: float) -> np.ndarray:
    """Where the middle of a brain might be: a lattice over the well-filled parts of the image."""
    filled = (image.bins > 1).astype(np.float32)
    nearby = scipy.ndimage.uniform_filter(
        filled, np.maximum(1, REGISTRATION.head_width_mm / image.spacing_mm).astype(int), mode="constant"
    )
    strides = lattice_strides(image.spacing_mm, step_mm)
    peak = np.array(np.unravel_index(nearby.argmax(), nearby.shape)) % strides
    lattice = nearby[tuple(slice(p, None, s) for p, s in zip(peak, strides, strict=True))]
    return (np.argwhere(lattice >= REGISTRATION.least_filling * nearby.max()) * strides + peak) * image.spacing_mm


def search_poses(landmarks: Landmarks, coarse: BinnedImage, rotations: np.ndarray) -> np.ndarray:
    """Rough maps from the landmarks to the image, best first, from every place and each of `rotations`."""
    centre, places, few = (
        landmarks.points_mm.mean(axis=0),
        _places(coarse, REGISTRATION.place_step_mm),
        landmarks.first(REGISTRATION.points_for_places),
    )
    starts = []
    for rotation in rotations:
        trials = np.tile(about(rotation, centre, np.zeros(3)), (len(places), 1, 1))
        trials[:, :3, 3] += places
        starts.append(
            trials[np.argsort(-information(few, coarse, trials), kind="stable")[: REGISTRATION.places_for_each_turn]]
        )
    return climb(landmarks.first(REGISTRATION.points_for_poses), coarse, np.concatenate(starts), _SIMILAR, (8, 4))[0]


def search_affine(
    landmarks: Landmarks, coarse: BinnedImage, fine: BinnedImage, rotations: np.ndarray
) -> tuple[np.ndarray, float]:
    """The best affine map from the landmarks to the image, and its score."""
    matrices, _ = climb(
        landmarks.first(REGISTRATION.points_for_affine),
        fine,
        search_poses(landmarks, coarse, rotations)[:4],
        AFFINE,
        (4, 2),
    )
    return refine_affine(landmarks, fine, matrices[0])


def refine_affine(landmarks: Landmarks, image: BinnedImage, start: np.ndarray) -> tuple[np.ndarray, float]:
    matrices, scores = climb(landmarks, image, start[None], AFFINE, (2, 1, 0.5))
    return matrices[0], float(scores[0])


def align_rigidly(
    fixed: np.ndarray, fixed_mm: np.ndarray, moving: np.ndarray, moving_mm: np.ndarray, by_headers: np.ndarray
) -> tuple[np.ndarray, float]:
    """The rigid map from one scan's millimetres to those of another scan of the same head, and its score.

    The headers' map is one start. The others assume nothing about where the second scan's header puts it.
    """
    first = BinnedImage.of(fixed, fixed_mm, 1, BINS)
    random = np.random.default_rng(0)
    near_head = grown(first.bins[::4, ::4, ::4] > 2)
    cells = np.argwhere(near_head)
    voxels = np.minimum(
        4 * cells[random.integers(len(cells), size=REGISTRATION.points_between_scans)]
        + random.integers(4, size=(REGISTRATION.points_between_scans, 3)),
        np.array(first.bins.shape) - 1,
    )
    jitter = random.uniform(-0.5, 0.5, voxels.shape)  # so that the score does not jump where the two grids line up
    classes = np.round(
        scipy.ndimage.map_coordinates(first.bins.astype(np.float32), (voxels + jitter).T, order=1, mode="nearest")
    )
    landmarks = Landmarks(moved(scaling(first.spacing_mm), voxels + jitter), classes.astype(np.uint8))
    few = Landmarks(
        landmarks.points_mm[: REGISTRATION.first_points_between_scans],
        landmarks.classes[: REGISTRATION.first_points_between_scans] // 3,
    )
    coarse, centre = BinnedImage.of(moving, moving_mm, 3, 12), few.points_mm.mean(axis=0)
    places = _places(coarse, REGISTRATION.place_step_mm)
    trials = np.array([about(turn @ by_headers[:3, :3], centre, place) for turn in tilts()[:3] for place in places])
    starts = np.concatenate(
        [by_headers[None], trials[np.argsort(-information(few, coarse, trials), kind="stable")[:8]]]
    )
    matrices, _ = climb(few, coarse, starts, _RIGID, (8, 4, 2))
    fine = BinnedImage.of(moving, moving_mm, 1, BINS)
    matrices, scores = climb(landmarks, fine, matrices[:1], _RIGID, (2, 1, 0.5, 0.25, 0.12))
    return matrices[0], float(scores[0])
