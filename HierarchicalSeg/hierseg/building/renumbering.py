"""Tracings in FreeSurfer's numbers."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from hierseg.core import anatomy
from hierseg.core.labels import LabelTable
from hierseg.core.run import warn
from hierseg.core.volume import Volume, bounding_box


@dataclass(frozen=True, eq=False)
class Renumbering:
    """FreeSurfer has no number for a part that lies across the midline, such as the vermis, so that is cut in two."""

    table: LabelTable  # in the new numbers
    new_index: np.ndarray  # of each old label
    across: dict[tuple[int, ...], list[int]]  # from a left and a right whole's new indices to such parts' old ones

    @classmethod
    def of(cls, old: LabelTable) -> "Renumbering":
        table, new_index = old.with_freesurfer_numbers()
        index, across = {label.id: n for n, label in enumerate(table)}, dict[tuple[int, ...], list[int]]()
        with_sided_parts = {label.structure for label in old if label.side}
        for number, part in enumerate(old):
            whole = anatomy.by_number(part.freesurfer_id)
            if part.side or not whole or len(whole.numbers) != 2 or whole not in with_sided_parts:
                continue
            if index.keys() >= set(whole.numbers):
                across.setdefault(tuple(index[n] for n in whole.numbers), []).append(number)
            else:
                warn(
                    f"{table[new_index[number]].name} may be too large, since it takes in all of {part.name}, which has "
                    "no side. Trace the other side too, or give that label a freesurfer_id of its own."
                )
        return cls(table, new_index, across)

    def applied(self, labels: Volume) -> Volume:
        """Each voxel of a part that has no side goes to the nearer of the two wholes."""
        new = self.new_index[labels.data]
        for wholes, parts in self.across.items():
            unsided = np.isin(labels.data, parts)
            sided = np.isin(new, wholes) & ~unsided
            if unsided.any() and sided.any():
                box = bounding_box(sided | unsided)
                nearest = ndimage.distance_transform_edt(
                    ~sided[box], labels.spacing_mm, return_distances=False, return_indices=True
                )
                new[unsided] = new[box][tuple(nearest[:, unsided[box]])]
        return labels.like(new)
