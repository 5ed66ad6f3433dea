"""Deforming the atlas from coarse to fine, while EM learns the scan's intensities and bias field."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np

from hierseg.atlas.model import AtlasModel
from hierseg.core.errors import NoHeadError
from hierseg.core.grid import Samples
from hierseg.core.run import advance
from hierseg.core.sparse import Candidates, grid_points
from hierseg.core.volume import bounding_box, translation
from hierseg.fit.appearance import Appearance
from hierseg.fit.estimate import Estimate
from hierseg.fit.scans import Scans
from hierseg.fit.settings import FIT, Guidance, Level
from hierseg.kernels.threads import meanwhile, together
from hierseg.registration.deform import deform
from hierseg.registration.warp import Warp

FOLDED = ("cortex", "untraced dark", "background")


def deformed(atlas: AtlasModel, scans: Scans, warp: Warp, levels: Sequence[Level]) -> Estimate:
    """The fit that starts from a warp. Its scans are cropped to the part that the atlas lies on."""
    scans, warp = _cropped(atlas, scans, warp, levels[0].knot_mm)
    near = scans.near(warp, atlas.vicinity, FIT.margin_mm)
    few = scans.samples(near, FIT.learning_step_mm)
    coming_lattices = meanwhile(
        partial(_lattices, scans, near, {level.sample_mm for level in levels} - {FIT.learning_step_mm})
    )
    appearance = Appearance.first_guess(atlas.classes, scans.values, few, class_prior(atlas, warp, few, 1))
    # An atlas's images were corrected by all their tissue, and a scan must match them.
    appearance = replace(appearance, by_bulk="white" in atlas.classes.names and not atlas.intensities)
    ventricles = np.array(atlas.classes.names) == "ventricle"
    lattices = coming_lattices() | {FIT.learning_step_mm: few}
    for number, level in enumerate(levels):
        appearance, samples = guided(appearance, atlas, level.guidance), lattices[level.sample_mm]
        before = -1.0
        for _ in range(level.most_rounds):
            prior = class_prior(atlas, warp, few, level.priors)
            fluid = prior.totals(len(ventricles))[ventricles].sum()
            if fluid <= before * (1 + FIT.still_growing):
                break
            appearance, before = appearance.improved(scans.values, few, prior, level.em_steps), fluid
            warp = improved_warp(atlas, scans, warp, appearance, samples, level)
        advance((number + 1) / (len(levels) + 1))
    appearance = appearance.improved(scans.values, few, class_prior(atlas, warp, few, 0), FIT.last_em_steps)
    return Estimate(atlas, scans, warp, appearance.settled(), few)


def _lattices(scans: Scans, near: np.ndarray, steps_mm: set[float]) -> dict[float, Samples]:
    """The samples for each step between them."""
    lattices = {mm: scans.samples(near, mm) for mm in steps_mm}
    for samples in lattices.values():
        _ = samples.points_mm, samples.lattice
    return lattices


def guided(appearance: Appearance, atlas: AtlasModel, guidance: Guidance) -> Appearance:
    trained = None
    if atlas.class_means is not None:
        trained = atlas.class_means[:, 0]
    return replace(appearance, guidance=guidance, trained=trained)


def class_prior(atlas: AtlasModel, warp: Warp, samples: Samples, blur: int) -> Candidates:
    """The prior of each intensity class at the samples. `blur` is an index of `AtlasModel.class_priors`."""
    return atlas.class_priors[blur].sample(warp(samples.points_mm), 4)


def improved_warp(
    atlas: AtlasModel, scans: Scans, warp: Warp, appearance: Appearance, samples: Samples, level: Level
) -> Warp:
    warp = warp.regridded(level.knot_mm, scans.extent_mm)
    brain_odds = 1.0
    if atlas.whole_head:
        brain_odds = level.brain_odds
    evidence, by_cell = together(
        partial(appearance.evidence, scans.values, samples, brain_odds), partial(stiffness, atlas, warp, level)
    )
    return deform(warp, atlas.class_priors[level.priors], evidence, by_cell, level.iterations)


def stiffness(atlas: AtlasModel, warp: Warp, level: Level) -> np.ndarray:
    """The stiffness of each cell of the warp, which depends on the tissue that the atlas puts there."""
    centres = warp(grid_points(warp.cells, warp.spacing_mm, warp.spacing_mm / 2))
    softer = {"ventricle": FIT.ventricle_stiffness}
    if atlas.whole_head:
        softer |= dict.fromkeys(compress(atlas.classes.names, atlas.classes.outside), FIT.head_stiffness)
    if atlas.intensities:
        softer |= dict.fromkeys(FOLDED, FIT.folded_stiffness / level.stiffness)
    by_class = np.log([softer.get(name, 1.0) for name in atlas.classes.names])
    return level.stiffness * np.exp(atlas.class_priors[1].sample(centres, 4).expected(by_class)).reshape(warp.cells)


def _cropped(atlas: AtlasModel, scans: Scans, warp: Warp, knot_mm: float) -> tuple[Scans, Warp]:
    near = scans.near(warp, atlas.vicinity, FIT.margin_mm + 3)
    if np.count_nonzero(near) < 1000:
        raise NoHeadError(scans.first.source, "no head was found in the image", "Give an anatomical MRI of a head")
    box = bounding_box(near)
    scans = scans.cropped(box)
    corner = (np.array([s.start for s in box]) * scans.grid.spacing_mm).astype(np.float32)
    grid = Warp.affine(warp.matrix @ translation(corner), scans.extent_mm, knot_mm)
    return scans, Warp.through(lambda points: warp(points + corner), grid.matrix, grid).unfolded()
