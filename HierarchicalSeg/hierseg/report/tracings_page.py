"""The page that shows each training subject's tracing on its scan."""

from collections.abc import Sequence

import numpy as np

from hierseg.building.subject import Subject
from hierseg.core.labels import LabelTable
from hierseg.core.result import Measured, Segmentation
from hierseg.core.volume import Volume, scaling
from hierseg.report.markup import page, picture, table, tag, warning_boxes
from hierseg.report.pictures import overlays, png

TITLE = "Tracings on their scans"


def tracings_page(subjects: Sequence[Subject], labels: LabelTable, warnings: Sequence[str]) -> str:
    structures = [Measured(label, 0, 0, False) for label in labels if label.reported]

    def row(subject: Subject) -> tuple[object, ...]:
        affine = scaling(subject.spacing_mm)
        traced, scan = Volume(labels.numbers[subject.labels], affine), subject.values[..., 0].astype(np.float32) / 1.5
        drawn = overlays(Segmentation(traced, structures, None, Volume(scan, affine), {}), (0.35,), 240)
        return subject.name, f"{subject.match:.2f}", picture(png(np.hstack(list(drawn.values()))), "Three slices")

    meaning = (
        "Worst first. The match says how much better the tracing's borders fit the image where they lie than 3 mm away. "
        "Near 1 or below, the tracing does not belong to the image."
    )
    rows = map(row, sorted(subjects, key=lambda subject: np.nan_to_num(subject.match, nan=np.inf)))
    return page(TITLE, *warning_boxes(warnings), tag("p", meaning), table(("Subject", "Match", "Tracing"), rows, (1,)))
