"""The steps of a fit, in order. Every method starts here."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hierseg.atlas.model import AtlasModel
from hierseg.core.run import stage, warn
from hierseg.core.volume import moved
from hierseg.fit import absent_parts
from hierseg.fit.deformation import deformed
from hierseg.fit.estimate import Estimate
from hierseg.fit.fusion import with_fusion
from hierseg.fit.judgement_settings import JUDGEMENT
from hierseg.fit.model import Fit
from hierseg.fit.placement import place
from hierseg.fit.quality import Quality
from hierseg.fit.scans import Scans
from hierseg.fit.settings import FIT
from hierseg.fit.stripping import needs_stripping, stripped
from hierseg.fit.verdict import announce, doubt
from hierseg.kernels.threads import together
from hierseg.registration.search import quarter_turns, tilts
from hierseg.registration.warp import Warp

Judged = tuple[Estimate, Quality]
Mend = Callable[[Estimate, Quality], Judged]


def fit_head(
    atlas: AtlasModel,
    scans: Scans,
    whole_head: Callable[[], AtlasModel] | None = None,
    start: Estimate | None = None,
    mend: Mend | None = None,
) -> tuple[Fit, Quality]:
    """Strip the skull if the atlas knows none, place and deform the atlas, judge the fit, and let the templates vote.

    `whole_head` gives the atlas that does the stripping. With `start`, an earlier fit of this atlas to the same head in
    the same coordinates, nothing is searched for. Voxels that `scans` excludes take no part in any step.
    `mend` may improve the fit before the user is told of its faults.
    """
    source = scans.first.source
    if whole_head and needs_stripping(atlas, scans):
        head, head_quality = searched_fit(whole_head(), scans)
        scans = stripped(scans, head, head_quality)
        if head_quality.doubtful and not head_quality.hopeless:
            warn(doubt(head_quality, source))
    if start:
        estimate, quality = continued_fit(start, scans)
    else:
        estimate, quality = searched_fit(atlas, scans)
    if not start and not quality.skull_shown:
        estimate, quality = _without_hindbrain(atlas, scans, estimate) or (estimate, quality)
        if quality.doubtful:
            estimate, quality = _of_one_hemisphere(atlas, scans) or (estimate, quality)
    if mend and not quality.hopeless:
        estimate, quality = mend(estimate, quality)
    announce(estimate, quality, source)
    fit = with_fusion(estimate)
    if fit.fused:
        voters = len(atlas.templates)
    else:
        voters = 0
    return fit, replace(quality, voting_scans=voters)


def searched_fit(atlas: AtlasModel, scans: Scans) -> Judged:
    """The head is looked for near the pose that its header gives.

    If that ends badly, it is looked for in every pose.
    """
    with stage("Finding the head"):
        placed = place(atlas, scans, tilts())
    first = _fit_from(atlas, scans, placed.matrix)
    quality = first[1]
    if not quality.doubtful and quality.turn_degrees < JUDGEMENT.most_turn_degrees:
        return first
    with stage("Finding the head"):
        turned = place(atlas, scans, quarter_turns(), rivals=[placed.matrix])
    if turned.rival:
        return first
    return max(first, _fit_from(atlas, scans, turned.matrix), key=lambda judged: judged[1].confidence)


def _without_hindbrain(atlas: AtlasModel, scans: Scans, first: Estimate) -> Judged | None:
    """A fit without the cerebellum, if the first fit found much of it empty and this one finds nearly all of it so."""
    cerebellum, stem = (absent_parts.among(atlas, keys) for keys in (absent_parts.CEREBELLUM, absent_parts.STEM))
    if absent_parts.empty_share(atlas, first, cerebellum) < FIT.cerebellum_suspect:
        return None
    estimate, quality = searched_fit(absent_parts.without(atlas, cerebellum | stem), scans)
    if absent_parts.empty_share(atlas, estimate, cerebellum) < FIT.part_gone:
        return None
    if absent_parts.empty_share(atlas, estimate, stem) < FIT.part_gone:
        return continued_fit(replace(estimate, atlas=absent_parts.without(atlas, cerebellum)), scans)
    return estimate, quality


def _of_one_hemisphere(atlas: AtlasModel, scans: Scans) -> Judged | None:
    """A fit of half the atlas, if it is a good one and the scan is empty where the other half would lie."""
    if not atlas.whole_head:
        return None
    for side in ("left", "right"):
        lost = absent_parts.of_side(atlas, side)
        if not lost.any():
            continue
        half = absent_parts.without(atlas, lost)
        estimate, quality = searched_fit(half, scans)
        if absent_parts.empty_share(atlas, estimate, lost) < FIT.part_gone:
            continue
        estimate, quality = _without_hindbrain(half, scans, estimate) or (estimate, quality)
        if not quality.doubtful:
            return estimate, quality
    return None


def _fit_from(atlas: AtlasModel, scans: Scans, matrix: np.ndarray) -> Judged:
    with stage("Fitting the atlas"):
        return _judged(deformed(atlas, scans, Warp.affine(matrix, scans.extent_mm, FIT.levels[0].knot_mm), FIT.levels))


def _judged(estimate: Estimate) -> Judged:
    """Nearly every fit is kept, so its voxels are placed in the atlas meanwhile."""
    quality, _ = together(lambda: Quality.of(estimate), lambda: estimate.atlas_points)
    return estimate, quality


def continued_fit(start: Estimate, scans: Scans) -> Judged:
    """Only the levels with the finest knots are run again."""
    levels = [level for level in FIT.levels if level.knot_mm == FIT.levels[-1].knot_mm]
    to_start = np.linalg.inv(start.scans.to_world) @ scans.to_world
    grid = Warp.affine(start.warp.matrix @ to_start, scans.extent_mm, levels[0].knot_mm)
    warp = Warp.through(lambda points: start.warp(moved(to_start, points)), grid.matrix, grid)
    with stage("Fitting the atlas"):
        return _judged(deformed(start.atlas, scans, warp, levels))
