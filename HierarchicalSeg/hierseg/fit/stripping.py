"""Cutting the head away for an atlas that has only ever seen brains. Such an atlas would take the scalp for cortex."""

import numpy as np

from hierseg.atlas.model import AtlasModel
from hierseg.fit.estimate import Estimate
from hierseg.fit.quality import Quality
from hierseg.fit.scans import Scans
from hierseg.fit.settings import FIT


def needs_stripping(atlas: AtlasModel, scans: Scans) -> bool:
    """Whether the atlas shows a whole human brain and little else, and the scan may show more."""
    brain, rest = (atlas.typical_mm3[1:][side].sum() for side in (atlas.table.brain[1:], ~atlas.table.brain[1:]))
    if atlas.whole_head or brain < FIT.least_brain_mm3 or rest > 0.5 * brain:
        return False
    shown = ~np.isnan(scans.values[..., 0])
    return bool(shown.mean() > 0.5 or shown.sum() * scans.grid.voxel_mm3 > FIT.most_brain_mm3)


def stripped(scans: Scans, head: Estimate, quality: Quality) -> Scans:
    """The scans masked to the inside of the skull by a whole-head fit, or unchanged if that fit found no skull."""
    if not quality.skull_shown or quality.hopeless:
        return scans
    inside = head.prior_at(head.atlas_points).expected(head.atlas.table.brain) > 0.5
    return head.scans.within(head.voxels.paint(inside)).trimmed()
