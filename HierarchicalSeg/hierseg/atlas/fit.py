"""Fitting an atlas to a scan: a global affine search, then a deformation, bias field and intensities together."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hierseg.atlas.appearance import Appearance
from hierseg.atlas.contrast import to_atlas_scale
from hierseg.atlas.discount import clarity, discounted
from hierseg.atlas.fusion import fuse
from hierseg.atlas.model import Atlas, Region
from hierseg.atlas.partial_volume import Blends
from hierseg.atlas.scans import Scans
from hierseg.core.errors import InputError
from hierseg.core.grid import Samples
from hierseg.core.run import advance, stage
from hierseg.core.sparse import Candidates, grid_points
from hierseg.core.volume import bounding_box, translation
from hierseg.intensity.bias import BiasField
from hierseg.intensity.mixture import Mixture
from hierseg.registration.deform import deform
from hierseg.registration.search import BinnedImage, search_affine, tilts
from hierseg.registration.warp import Warp


@dataclass(frozen=True)
class Level:
    priors: int  # which of the atlas's class priors: 0 is the sharpest
    node_mm: float
    sample_mm: float
    iterations: int
    stiffness: float
    guided: bool = True  # by the order of the classes in the training images


LEVELS = (
    Level(2, 12, 4, 15, 0.5),
    Level(1, 12, 4, 15, 0.5),
    Level(1, 6, 3, 20, 0.4),
    Level(0, 6, 2, 20, 0.4, guided=False),
)
SOFTER = {"ventricle": 0.01}  # stiffness relative to deep tissue, for what varies most between people
SOFTER_WITH_IMAGES = dict.fromkeys(("cortex", "untraced dark", "background"), 0.1)  # parcels must follow the folds
MARGIN_MM = 10
SLOTS = 6
_MIXTURE = ("owner", "weight", "mean", "covariance", "blank")


@dataclass(frozen=True, eq=False)
class Fit:
    """What every method starts from."""

    atlas: Atlas
    scans: Scans
    warp: Warp
    appearance: Appearance
    samples: Samples  # a thin lattice over the brain and its surroundings
    fused: Candidates | None = None  # at `voxels`: the vote of the atlas's templates

    @property
    def voting_scans(self) -> int:
        return len(self.atlas.templates) if self.fused else 0

    @cached_property
    def voxels(self) -> Samples:
        """Every voxel that the atlas could give a reported label."""
        maps = self.atlas.priors
        possible = np.where(maps.dense(self.atlas.table.reported) > 0.004, 0, np.inf)
        near = _within(self.scans, self.warp, Region(possible, maps.spacing_mm), 0)
        return Samples.within(near, self.scans.grid.spacing_mm)

    @cached_property
    def atlas_points(self) -> np.ndarray:
        return self.warp(self.voxels.points_mm)

    @cached_property
    def to_atlas_scale(self) -> tuple[np.ndarray, np.ndarray] | None:
        return to_atlas_scale(self.atlas, self.appearance.mixture)

    @cached_property
    def prior(self) -> Candidates:
        if self.fused:
            return self.fused
        prior = self.atlas.priors.sample(self.atlas_points, SLOTS)
        return discounted(prior, self.atlas.table, clarity(self.appearance)) if self.to_atlas_scale is None else prior

    @cached_property
    def corrected(self) -> np.ndarray:
        """The bias-corrected values (voxels, channels)."""
        return self.appearance.corrected(self.scans.values, self.voxels)


def with_fusion(fit: Fit) -> Fit:
    """The fit with its prior fused from the atlas's templates, if it has some of the scan's contrast."""
    if not fit.atlas.templates or fit.to_atlas_scale is None:
        return fit
    (gain, *_), (offset, *_) = fit.to_atlas_scale
    image = fit.scans.values[..., 0] / fit.appearance.bias.gain()[..., 0] * gain + offset
    return replace(fit, fused=fuse(fit.atlas, fit.warp, image, fit.voxels, SLOTS))


def fit_arrays(fit: Fit) -> dict[str, np.ndarray]:
    """What `restored_fit` needs, beside the atlas and the scans, to give the same fit in another process."""
    mixture, grid = fit.appearance.mixture, fit.scans.grid
    return {
        **{name: getattr(mixture, name) for name in _MIXTURE},
        "box": np.array([grid.start, grid.shape]),
        "matrix": fit.warp.matrix,
        "nodes": fit.warp.nodes,
        "bias": fit.appearance.bias.coefficients,
        "samples": fit.samples.flat,
        **({"fused_labels": fit.fused.labels, "fused_weights": fit.fused.weights} if fit.fused else {}),
    }


def restored_fit(atlas: Atlas, scans: Scans, arrays: Mapping[str, np.ndarray]) -> Fit:
    start, shape = arrays["box"]
    scans = scans.cropped(
        tuple(slice(int(a), int(a + n)) for a, n in zip(start - scans.grid.start, shape, strict=True))
    )
    grid = scans.grid
    bias = replace(BiasField.none(grid.shape, grid.spacing_mm, scans.values.shape[3]), coefficients=arrays["bias"])
    mixture = Mixture(arrays["owner"], arrays["weight"], arrays["mean"], arrays["covariance"], arrays["blank"])
    appearance = Appearance(atlas.classes, Blends.of(atlas.classes), mixture, bias)
    warp = Warp(arrays["matrix"], arrays["nodes"], LEVELS[-1].node_mm)
    fused = Candidates(arrays["fused_labels"], arrays["fused_weights"]) if "fused_labels" in arrays else None
    return Fit(atlas, scans, warp, appearance, Samples(grid.shape, grid.spacing_mm, arrays["samples"], 27.0), fused)


def _within(scans: Scans, warp: Warp, region: Region, margin_mm: float) -> np.ndarray:
    """The mask of the voxels that the warp takes into a region, worked out for blocks of about 2 mm."""
    grid = scans.grid
    block = np.maximum(1, np.round(2 / grid.spacing_mm)).astype(int)
    shape = tuple(-(-np.array(grid.shape) // block))
    points = grid_points(shape, block * grid.spacing_mm) + ((block - 1) / 2 * grid.spacing_mm).astype(np.float32)
    mask = region.holds(warp(points), margin_mm).reshape(shape)
    for axis in (2, 1, 0):
        mask = mask.repeat(block[axis], axis)
    return np.ascontiguousarray(mask[tuple(slice(n) for n in grid.shape)])


def fit_atlas(atlas: Atlas, scans: Scans, rotations: np.ndarray | None = None) -> Fit:
    with stage("Finding the head"):
        scans, warp = _place(atlas, scans, tilts() if rotations is None else rotations)
    with stage("Fitting the atlas"):
        return _deform(atlas, scans, warp)


def _place(atlas: Atlas, scans: Scans, rotations: np.ndarray) -> tuple[Scans, Warp]:
    """The affine fit, and the scans cropped to the part that it puts the atlas on."""
    spacing = scans.grid.spacing_mm
    fine = BinnedImage.of(scans.values[..., 0], spacing, 2, 24)
    coarse = BinnedImage.of(fine.bins / np.float32(24), fine.spacing_mm, 4, 12)
    matrix = np.linalg.inv(search_affine(atlas.landmarks, coarse, fine, rotations)[0])
    near = _within(scans, Warp.affine(matrix, scans.extent_mm, 100), atlas.region, MARGIN_MM + 3)
    if np.count_nonzero(near) < 1000:
        raise InputError(scans.first.source, "no head was found in the image", "Give an anatomical MRI of a head")
    box = bounding_box(near)
    scans = scans.cropped(box)
    return scans, Warp.affine(
        matrix @ translation([s.start for s in box] * spacing), scans.extent_mm, LEVELS[0].node_mm
    )


def _deform(atlas: Atlas, scans: Scans, warp: Warp) -> Fit:
    values, spacing = scans.values, scans.grid.spacing_mm
    near = _within(scans, warp, atlas.region, MARGIN_MM)
    few = Samples.within(near, spacing, 3)

    def prior(sharpness: int) -> Candidates:
        return atlas.class_priors[sharpness].sample(warp(few.points_mm), 4)

    appearance = Appearance.first_guess(atlas.classes, values, few, prior(1))
    trained = None if atlas.class_means is None else atlas.class_means[:, 0]
    for number, level in enumerate(LEVELS):
        appearance = replace(appearance, trained=trained if level.guided else None)
        appearance = appearance.improved(values, few, prior(level.priors), 6)
        warp = warp.regridded(level.node_mm, scans.extent_mm)
        evidence = appearance.evidence(values, Samples.within(near, spacing, level.sample_mm))
        stiffness = level.stiffness * _relative_stiffness(atlas, warp)
        warp = deform(warp, atlas.class_priors[level.priors], evidence, stiffness, level.iterations)
        advance((number + 1) / (len(LEVELS) + 1))
    return Fit(atlas, scans, warp, appearance.improved(values, few, prior(0), 9), few)


def _relative_stiffness(atlas: Atlas, warp: Warp) -> np.ndarray:
    centres = warp(grid_points(warp.cells, warp.spacing_mm) + np.float32(warp.spacing_mm / 2))
    softer = SOFTER | (SOFTER_WITH_IMAGES if atlas.intensities else {})
    by_class = np.log([softer.get(name, 1.0) for name in atlas.classes.names])
    return np.exp(atlas.class_priors[1].sample(centres, 4).expected(by_class)).reshape(warp.cells)
