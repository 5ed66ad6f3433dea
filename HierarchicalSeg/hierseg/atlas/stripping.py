"""Cutting the head away for an atlas that has only ever seen brains. Such an atlas would take the scalp for cortex."""

from dataclasses import replace

import numpy as np

from hierseg.atlas.fit import fit_atlas
from hierseg.atlas.model import Atlas
from hierseg.atlas.quality import DOUBTFUL_NATS, Quality
from hierseg.atlas.scans import Scans

LEAST_BRAIN_MM3, MOST_BRAIN_MM3 = 0.7e6, 2.3e6


def needs_stripping(atlas: Atlas, scans: Scans) -> bool:
    """Whether the atlas shows a whole human brain and little else, and the scan may show more."""
    brain, rest = (atlas.typical_mm3[1:][side].sum() for side in (atlas.table.brain[1:], ~atlas.table.brain[1:]))
    if atlas.whole_head or brain < LEAST_BRAIN_MM3 or rest > 0.5 * brain:
        return False
    shown = ~np.isnan(scans.values[..., 0])
    return bool(shown.mean() > 0.5 or shown.sum() * scans.grid.voxel_mm3 > MOST_BRAIN_MM3)


def stripped(scans: Scans, whole_head: Atlas) -> Scans:
    """Only the skull's cavity; or all, where the whole-head atlas finds no skull."""
    fit = fit_atlas(whole_head, scans)
    quality = Quality.of(fit)
    if not quality.skull_shown or quality.agreement_nats < DOUBTFUL_NATS:
        return scans
    cavity = fit.voxels.paint(fit.prior.expected(whole_head.table.brain) > 0.5)
    return replace(fit.scans, values=np.where(cavity[..., None], fit.scans.values, np.float32(np.nan))).trimmed()
