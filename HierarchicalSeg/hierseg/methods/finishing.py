"""The last step of every result that comes from a fit: what the fit's additions bring to its labels and tables."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from hierseg.core.result import Segmentation
from hierseg.core.volume import moved
from hierseg.fit.model import Fit
from hierseg.methods.cortex.tables import with_thickness
from hierseg.methods.exclusion import with_exclusion
from hierseg.methods.lesions import table

ABSENT = "absent from the scan"


def finished(
    result: Segmentation, fit: Fit, gives_surfaces: bool, to_world: Callable[[np.ndarray], np.ndarray] | None = None
) -> Segmentation:
    """`to_world` takes the fit's millimetres to the result's RAS, if the result is of another scan than the fit's."""
    if fit.estimate.atlas.absent:
        gone = {fit.estimate.atlas.table[index].name for index in fit.estimate.atlas.absent}
        noted = [x.noted(ABSENT) if x.label.name in gone else x for x in result.structures]
        result = replace(result, structures=noted)
    if fit.scans.drawn:
        result = with_exclusion(result, fit)
    if fit.regions:
        surfaces = [own.moved(to_world or partial(moved, fit.scans.to_world)) for own in fit.regions.surfaces]
        result = replace(with_thickness(result, surfaces), gives_surfaces=gives_surfaces)
    if fit.lesions is None:
        return table.without_lesions(result) if fit.atlas.source == "shipped" else result
    if not to_world:
        result.maps["lesion_probability"] = partial(fit.scans.painted, fit.voxels, fit.lesions)
    return table.with_table(result)
