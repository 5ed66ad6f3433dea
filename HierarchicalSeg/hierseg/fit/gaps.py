"""Finding what a scan lacks of the brain: beyond its edge, or where it was defaced or stripped.

The atlas shrinks away from empty voxels, so a piece that was cut off leaves little prior on them. But it leaves tissue bare
that is otherwise covered: any brain in a whole head, and white matter in a stripped one.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from hierseg.core.grid import Samples
from hierseg.core.masks import with_faces, without_specks
from hierseg.core.sparse import Candidates
from hierseg.fit.estimate import Estimate
from hierseg.fit.judgement_settings import JUDGEMENT

_BARE_BY_NATURE = ("ventricle", "brain stem", "ventral diencephalon")  # where white matter meets fluid


@dataclass(frozen=True, eq=False)
class Gaps:
    shown: float  # the share of the atlas's brain that lies within the scan
    cut: np.ndarray  # (labels) which lack a part
    wounds: Samples  # the brain's voxels where a piece was cut off

    @classmethod
    def of(cls, estimate: Estimate, skull_shown: bool) -> "Gaps":
        atlas, scans = estimate.atlas, estimate.scans
        labels, shares = (array[::2, ::2, ::2] for array in (atlas.priors.labels, atlas.priors.shares))
        inside = atlas.table.brain[labels[..., 0]]
        prior = Candidates(labels[inside], shares[inside] * atlas.table.brain[labels[inside]].astype(np.float32))
        found = estimate.warp.inverse((np.argwhere(inside) * 2 * atlas.priors.spacing_mm).astype(np.float32))
        slack = 1 + scans.grid.spacing_mm / 2
        at = tuple(np.clip(np.rint(found / scans.grid.spacing_mm), 0, np.array(scans.grid.shape) - 1).astype(int).T)
        outside = ((found < -slack) | (found > scans.extent_mm + slack)).any(axis=1)
        empty = ~(scans.values[..., 0][at] > scans.ZERO) & ~outside
        if scans.unseen is not None:
            outside |= scans.unseen[at]
        if scans.excluded is not None:
            empty &= ~scans.excluded[at]

        total, beyond, masked = (
            x.totals(len(atlas.table)) for x in (prior, prior.subset(outside), prior.subset(empty))
        )
        solid = atlas.classes.solid[atlas.classes.of_label]
        around = atlas.table.mask(lambda label: label.key == "csf")
        cut = (
            (beyond > JUDGEMENT.most_beyond * total)
            | (solid & (masked > JUDGEMENT.most_empty * total))
            | estimate.absent
        )
        if atlas.whole_head and not skull_shown:
            cut |= around  # Stripping leaves as much of the fluid around the brain as the mask chose.
        if estimate.only_side:
            cut |= atlas.table.mask(lambda label: label.reported and not label.side)
        wounds = Samples(scans.grid.shape, scans.grid.spacing_mm, np.empty(0, np.intp), 0)
        if masked[solid].sum() > JUDGEMENT.least_masked_for_wounds * total.sum() and "T1" in estimate.contrasts:
            wounds, bare_mm2 = _wounds(estimate, skull_shown)
            cut |= solid & (bare_mm2 > JUDGEMENT.large_wound_mm2)
        return cls(float(1 - beyond.sum() / total.sum()), cut, wounds)


def _wounds(estimate: Estimate, skull_shown: bool) -> tuple[Samples, np.ndarray]:
    """Their voxels, and for the labels of each hemisphere's cortex and white matter the area that they lay bare there."""
    atlas, scans, mm = estimate.atlas, estimate.scans, estimate.scans.grid.spacing_mm
    channel, names = estimate.contrasts.index("T1"), np.array(atlas.classes.names)
    empty = without_specks(scans.empty(0) & scans.empty(channel))
    rim = scans.samples(with_faces(empty) & ~empty, 0)
    around = atlas.class_priors[2].sample(estimate.warp(rim.points_mm), 8)
    in_cerebrum = around.expected(np.isin(names, ("cortex", "white"))) > 0.2
    rim = rim.subset(in_cerebrum & (around.expected(np.isin(names, _BARE_BY_NATURE)) < 0.02))

    pure, means = estimate.appearance.blends.pure, estimate.appearance.mixture.mean[:, channel]
    grey, white = means[pure["GM"]], means[pure["WM"]]
    beyond_grey = max(
        (grey + white) / 2, grey + 2 * estimate.appearance.mixture.covariance[pure["GM"], channel, channel] ** 0.5
    )
    if skull_shown:
        least_bare = JUDGEMENT.bare_brightness * grey
    else:
        least_bare = beyond_grey
    bare = estimate.appearance.corrected(scans.values, rim)[:, channel] > least_bare
    cells = tuple((rim.points_mm / JUDGEMENT.wound_cell_mm).astype(int).T)
    mm2 = np.zeros((scans.extent_mm / JUDGEMENT.wound_cell_mm).astype(int) + 2)
    np.add.at(mm2, cells, bare * mm.prod() ** (2 / 3))
    pieces, count = ndimage.label(mm2 > JUDGEMENT.least_bare_share * JUDGEMENT.wound_cell_mm**2, np.ones((3, 3, 3)))
    sizes = np.bincount(pieces.ravel(), (mm2 * (pieces > 0)).ravel(), count + 1)
    size_at = ndimage.maximum_filter(sizes[pieces], 3)[cells]

    areas, is_cerebral = np.zeros(len(atlas.table)), np.isin(names, ("cortex", "white"))[atlas.classes.of_label]
    on_left = estimate.warp(rim.points_mm)[:, 0] < atlas.priors.extent_mm[0] / 2
    for side, own in (("left", on_left), ("right", ~on_left)):
        of_side = np.array([label.side in (side, "") for label in atlas.table])
        areas[is_cerebral & of_side] = np.sum(bare & own & (size_at > JUDGEMENT.wound_mm2)) * mm.prod() ** (2 / 3)
    return rim.subset(size_at > JUDGEMENT.wound_mm2), areas
