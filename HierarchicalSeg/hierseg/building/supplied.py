"""Completing a tracing of a few structures with the shipped atlas's labels for the rest of the brain.

An atlas of two hippocampi has nothing to align a head by, and no rival for the grey matter beside them. So every voxel
that was not traced gets a computed label, which helps the fit and is never reported. Where the shipped atlas draws a
traced structure larger than the tracer did, the difference stays a label of its own, with the same look.
"""

from dataclasses import replace

import numpy as np

from hierseg.building.settings import BUILDING
from hierseg.building.subject import Case
from hierseg.core.labels import Label, LabelTable
from hierseg.core.volume import Volume

_FIRST_ID = -100  # a supplied label's id is this less its FreeSurfer number


def is_partial(case: Case, table: LabelTable) -> bool:
    """Whether the tracing covers less than a brain, in a scan that may show a whole human one."""
    traced = np.count_nonzero(case.labels.data) * case.labels.voxel_mm3
    if traced >= BUILDING.least_whole_brain_mm3:
        return False
    if not case.images:
        used = {table[index].structure for index in np.unique(case.labels.data[::2, ::2, ::2])}
        return any(used) and not {"white", "cortex"} <= {structure.key for structure in used if structure}
    values = np.nan_to_num(case.images[0].data[::2, ::2, ::2].astype(np.float32))
    low, high = np.percentile(values, [1, 99])
    return bool(
        np.count_nonzero(values > low + 0.2 * (high - low)) * 8 * case.images[0].voxel_mm3
        > BUILDING.least_whole_brain_mm3
    )


def with_supplied_table(table: LabelTable, traced: Volume, shipped: LabelTable, anatomy: Volume) -> LabelTable:
    """The table plus the shipped atlas's brain labels. A traced label of unknown tissue gets that of the structure it lies in."""
    indices = traced.resampled(anatomy.data.shape, anatomy.affine, order=0).data
    by_number = {label.id: label for label in shipped}
    background, *traced_labels = table
    recognised = [_recognised(label, anatomy.data[indices == n], by_number) for n, label in enumerate(traced_labels, 1)]
    added = (
        replace(x, id=_FIRST_ID - x.id, name=f"Untraced {x.name}", freesurfer_id=x.id, reported=False, supplied=True)
        for x in shipped
        if x.in_brain
    )
    return LabelTable([background, *recognised, *added])


def _recognised(label: Label, under: np.ndarray, by_number: dict[int, Label]) -> Label:
    if label.structure or label.tissue == "head" or not len(under):
        return label
    found = [(by_number[n], count / len(under)) for n, count in zip(*np.unique(under, return_counts=True), strict=True)]
    commonest = max(found, key=lambda pair: pair[1])[0]
    if not commonest.structure or label.tissue not in ("", commonest.kind):
        return label
    if sum(share for x, share in found if x.structure == commonest.structure) >= BUILDING.mostly:
        return replace(label, tissue=commonest.kind, freesurfer_id=commonest.id, atlas_weight=label.weight)
    alike = sum(share for x, share in found if x.kind == commonest.kind) >= BUILDING.mostly
    if alike:
        return replace(label, tissue=commonest.kind)
    return label


def with_supplied_labels(traced: Volume, anatomy: Volume, whole: LabelTable) -> Volume:
    """Indices in the `whole` table, on the anatomy's grid: the tracing's own, and the supplied ones around them."""
    drawn = traced.resampled(anatomy.data.shape, anatomy.affine, order=0).data
    index_of = np.zeros(int(anatomy.data.max()) + 1, np.uint16)
    for index, label in enumerate(whole):
        if label.supplied and label.freesurfer_id < len(index_of):
            index_of[label.freesurfer_id] = index
    return Volume(np.where(drawn > 0, drawn, index_of[anatomy.data]).astype(np.uint16), anatomy.affine, traced.source)
