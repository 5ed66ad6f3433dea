"""The last step of every result that comes from a fit: what the fit's additions bring to its labels and tables."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from hierseg.core.result import Segmentation
from hierseg.core.volume import Volume, moved
from hierseg.fit.contrast import fluid_looks_like_cortex
from hierseg.fit.model import Fit
from hierseg.fit.scans import Scans
from hierseg.methods.cortex.tables import with_thickness
from hierseg.methods.exclusion import with_exclusion
from hierseg.methods.lesions import table
from hierseg.methods.lesions.finding import flair_channel
from hierseg.methods.lesions.unsought import as_dark_patches

ABSENT = "absent from the scan"
EDGE_NOT_SHOWN = "unreliable, since fluid looks like cortex in this scan"
_AT_THE_EDGE = ("cortex", "cerebellar cortex", "csf")


def finished(
    result: Segmentation, fit: Fit, gives_surfaces: bool, to_world: Callable[[np.ndarray], np.ndarray] | None = None
) -> Segmentation:
    """`to_world` takes the fit's millimetres to the result's RAS, if the result is of another scan than the fit's."""
    result = with_notes(result, fit)
    if fit.scans.drawn:
        result = with_exclusion(result, fit)
    if fit.regions:
        surfaces = [own.moved(to_world or partial(moved, fit.scans.to_world)) for own in fit.regions.surfaces]
        result = replace(with_thickness(result, surfaces), gives_surfaces=gives_surfaces)
    if fit.lesions is None:
        return result
    if not to_world:
        result.maps["lesion_probability"] = partial(fit.scans.painted, fit.voxels, fit.lesions)
        result = with_flair(result, fit.scans, fit)
    return table.with_table(result)


def with_flair(result: Segmentation, scans: Scans, fit: Fit) -> Segmentation:
    """`scans` are the result's own, with the fit's channels. A FLAIR scan that comes first is the backdrop already."""
    channel = flair_channel(fit.estimate)
    if channel:
        return replace(result, flair=Volume(scans.values[..., channel], scans.grid.affine))
    return result


def with_notes(result: Segmentation, fit: Fit) -> Segmentation:
    """With a note on what is absent, on what the contrast cannot measure, and on lesion labels that hold no lesions."""
    gone = {fit.estimate.atlas.table[index].name for index in fit.estimate.atlas.absent}
    result = replace(result, structures=[x.noted(ABSENT) if x.label.name in gone else x for x in result.structures])
    if fluid_looks_like_cortex(fit.appearance):
        noted = [x.noted(EDGE_NOT_SHOWN) if x.label.key in _AT_THE_EDGE else x for x in result.structures]
        result = replace(result, structures=noted)
    if fit.lesions is None and fit.atlas.source == "shipped":
        return as_dark_patches(result)
    return result
