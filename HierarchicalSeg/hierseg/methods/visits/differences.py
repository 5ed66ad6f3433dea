"""Warning of what differs between visits and is no change of the brain."""

from collections.abc import Sequence

import numpy as np

from hierseg.core.grid import Samples
from hierseg.core.run import warn
from hierseg.fit.scans import Scans
from hierseg.intensity.likeness import likeness
from hierseg.intensity.settings import INTENSITY
from hierseg.methods.visits.settings import VISITS
from hierseg.methods.visits.template import Visit


def warn_of_differences(mean: Scans, brain: Samples, visits: Sequence[Visit], blur_mm: float) -> None:
    first = visits[0].scans.first
    for visit in visits[1:]:
        pair = f"{visit.scans.first.source} and {first.source}"
        sizes = np.sort(visit.scans.first.spacing_mm) / np.sort(first.spacing_mm)
        if not likeness(visits[0].rigid(mean), visit.rigid(mean), mean.grid.spacing_mm) >= INTENSITY.same_person:
            warn(f"{pair} do not look like one person. Do not use the change without checking the report.")
        elif not np.corrcoef(visit.at(brain), visits[0].at(brain))[0, 1] > VISITS.least_correlation:
            warn(f"{pair} differ in contrast, which spoils the comparison. Give scans of one kind.")
        if max(sizes.max(), 1 / sizes.min()) > VISITS.most_voxel_ratio:
            warn(f"{pair} differ in voxel size, which can look like change. Compare scans of one protocol.")
    if blur_mm > VISITS.most_blur_mm:
        warn(
            f"The visits of {first.source} differ in sharpness, by a blur of {blur_mm:.1f} mm. They were made equally sharp, "
            "but small changes are less sure. Compare scans of one protocol."
        )
    if scaled := [visit.scans.first.source for visit in visits if visit.scans.first.in_template_space]:
        warn(
            f"The header of {scaled[0]} says that it was normalised to a template. If the visits were scaled separately, "
            "that looks like change. Give them as they were scanned."
        )
