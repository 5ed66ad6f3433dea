"""What labels 25 and 57 hold when lesions were not looked for: patches of white matter that are darker than the rest.

A voxel that is part ventricle and part white matter is as dark as such a patch, so every head would get a rim of them.
Only its shape tells the rim from a patch.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from hierseg.core.result import Measured, Segmentation
from hierseg.core.volume import Volume, bounding_box
from hierseg.methods.lesions.settings import LESION_SEARCH

NOT_A_LOAD = "not a lesion load, which needs a FLAIR scan and the option for lesions"


def as_dark_patches(result: Segmentation) -> Segmentation:
    """With the thin parts of the lesion labels given to the white matter of their side, and a note on what is left."""
    structures = {x.label.id: x for x in result.structures}
    white = {x.label.side: x.label.id for x in _of_kind(result, "white")}
    labels = result.labels.like(result.labels.data.copy(order="K"))
    for patches in _of_kind(result, "lesion"):
        number, heir = patches.label.id, white.get(patches.label.side)
        if heir and patches.volume_mm3:
            share = _give_away_thin_parts(labels, number, heir)
            structures[heir] = _plus(structures[heir], patches, share)
            structures[number] = _plus(patches, patches, -share)
        structures[number] = structures[number].noted(NOT_A_LOAD)
    return replace(result, labels=labels, structures=list(structures.values()))


def _of_kind(result: Segmentation, key: str) -> list[Measured]:
    return [x for x in result.structures if x.label.key == key]


def _plus(structure: Measured, other: Measured, share: float) -> Measured:
    return replace(
        structure,
        volume_mm3=round(structure.volume_mm3 + share * other.volume_mm3, 6),
        partial_volume_mm3=structure.partial_volume_mm3 + share * other.partial_volume_mm3,
    )


def _give_away_thin_parts(labels: Volume, number: int, heir: int) -> float:
    """Changes the labels in place. Returns the share of the label's voxels that went."""
    near = labels.data[bounding_box(labels.data == number)]
    inside = near == number
    radius_mm = max(LESION_SEARCH.patch_radius_mm, 1.01 * labels.spacing_mm.min())
    reach = (radius_mm / labels.spacing_mm).astype(int)
    offsets_mm = (np.indices(2 * reach + 1).T - reach) * labels.spacing_mm
    ball = radius_mm >= np.linalg.norm(offsets_mm, axis=3).T
    thick = ndimage.binary_dilation(ndimage.binary_erosion(inside, ball), ball, iterations=2)
    thin = inside & ~thick
    near[thin] = heir
    return float(np.count_nonzero(thin) / np.count_nonzero(inside))
