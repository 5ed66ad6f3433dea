"""What the surfaces are drawn on: shares of tissue in voxels of 1 mm, whatever the scan's own voxels are."""

from dataclasses import dataclass

import numpy as np

from hierseg.core.labels import Label
from hierseg.core.sparse import Candidates
from hierseg.fit.estimate import Estimate
from hierseg.fit.learnt.picture import tissue_levels
from hierseg.fit.learnt.tissue_box import INNER, BrainBox, part_of_label, tissue_of_label
from hierseg.fit.model import Fit
from hierseg.methods.surfaces.settings import SURFACES

_NOT_BENEATH = ("cortex", "cerebellar cortex", "cerebellar white", "csf", "brain stem")


def _beneath(label: Label) -> bool:
    """Whether a label lies within a hemisphere's white surface."""
    return label.in_brain and bool(label.side) and label.key not in _NOT_BENEATH


@dataclass(frozen=True, eq=False)
class Anatomy:
    box: BrainBox
    core: np.ndarray  # the share of white matter, ventricles and deep structures
    cortex: np.ndarray
    on_left: np.ndarray  # a mask

    @classmethod
    def of(cls, fit: Fit, posterior: Candidates, is_cortex: np.ndarray) -> "Anatomy":
        """The tissue classifier's own shares are finer than a coarse scan's voxels, so they are used where there are any."""
        table = fit.atlas.table
        fine = None
        if fit.classified:
            fine = fit.classified.tissues
        if fine:
            box = fine.box
        else:
            box = BrainBox.of(fit.estimate)

        def taken(candidates: Candidates, by_label: np.ndarray) -> np.ndarray:
            return box.taken(fit.voxels.paint(candidates.expected(by_label))[box.part])

        core, cortex = taken(posterior, table.mask(_beneath)), taken(posterior, is_cortex)
        if fine and fit.classified:
            tissue, shares = tissue_of_label(table), fine.painted()
            decided = Candidates(posterior.labels, posterior.weights * fit.classified.decided[:, None])
            theirs, covered = taken(decided, tissue != INNER), np.einsum("xyzt->xyz", shares)
            # Its grey and white matter include the hindbrain's.
            towards_cerebrum = np.array([1, 1, -1, -1, 0, 0, 0])[part_of_label(table)]
            cerebral = taken(fit.prior, towards_cerebrum) > 0
            cortex += cerebral * (theirs * shares[..., 1] - covered * taken(decided, tissue == 1))
            core += cerebral * (theirs * shares[..., 2] - covered * taken(decided, tissue == 2))
            at_pia = (core < SURFACES.most_white_at_pia) & (cortex > SURFACES.least_cortex_at_pia)
            cortex -= at_pia * _erased_fluid(fit.estimate, box)
        sides = np.array([{"left": 1, "right": -1}.get(label.side, 0) for label in table])
        return cls(box, core, cortex, taken(fit.prior, sides) > 0)


def _erased_fluid(estimate: Estimate, box: BrainBox) -> np.ndarray | float:
    """The share of fluid that denoising took from each voxel of cortex in the T1 scan.

    In a noisy scan, denoising fills the narrowest sulci, which would thicken their banks. What it removed is mostly noise,
    but that cancels in the sums that place the pial surface.
    """
    scans, channel = estimate.scans, estimate.contrasts.index("T1")
    if not scans.removed:
        return 0
    removed, grid = scans.removed[channel], scans.grid.cropped(box.part)
    removed = removed.like(np.nan_to_num(removed.data)).resampled(grid.shape, grid.affine, order=1)
    appearance, grey = estimate.appearance, tissue_levels(estimate, channel)[1]
    # The fluid in a sulcus holds vessels and membranes, so it is closer to cortex than pure CSF is.
    fluid = appearance.mixture.class_gaussians()[0][appearance.classes.names.index("csf"), channel]
    step = appearance.bias.cropped(box.part).gain()[..., channel] * np.float32(fluid - grey)
    return box.taken(removed.data / step)
