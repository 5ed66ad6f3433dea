"""Warning of what differs between visits and is no change of the brain."""

from collections.abc import Sequence

import numpy as np

from hierseg.core.grid import Samples
from hierseg.core.run import warn
from hierseg.fit.scans import Scans
from hierseg.intensity.likeness import SAME_PERSON, likeness
from hierseg.methods.visits.template import Visit

# Two visits whose intensities correlate less than this within the brain differ in contrast. A convention.
_LEAST_CORRELATION = 0.6
_MOST_VOXEL_RATIO, _MOST_BLUR_MM = 1.3, 0.8  # A larger ratio of voxel sizes, or more blur, is warned of. A convention.


def warn_of_differences(mean: Scans, brain: Samples, visits: Sequence[Visit], blur_mm: float) -> None:
    first = visits[0].scans.first
    for visit in visits[1:]:
        pair = f"{visit.scans.first.source} and {first.source}"
        sizes = np.sort(visit.scans.first.spacing_mm) / np.sort(first.spacing_mm)
        if not likeness(visits[0].rigid(mean), visit.rigid(mean), mean.grid.spacing_mm) >= SAME_PERSON:
            warn(f"{pair} do not look like one person. Do not use the change without checking the report.")
        elif not np.corrcoef(visit.at(brain), visits[0].at(brain))[0, 1] > _LEAST_CORRELATION:
            warn(f"{pair} differ in contrast, which spoils the comparison. Give scans of one kind.")
        if max(sizes.max(), 1 / sizes.min()) > _MOST_VOXEL_RATIO:
            warn(f"{pair} differ in voxel size, which can look like change. Compare scans of one protocol.")
    if blur_mm > _MOST_BLUR_MM:
        warn(
            f"The visits of {first.source} differ in sharpness, by a blur of {blur_mm:.1f} mm. They were made equally sharp, "
            "but small changes are less sure. Compare scans of one protocol."
        )
    if scaled := [visit.scans.first.source for visit in visits if visit.scans.first.in_template_space]:
        warn(
            f"The header of {scaled[0]} says that it was normalised to a template. If the visits were scaled separately, "
            "that looks like change. Give them as they were scanned."
        )
