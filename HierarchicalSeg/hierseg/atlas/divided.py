"""An atlas with the cortical regions in place of its cortex."""

from dataclasses import dataclass, replace

import numpy as np

from hierseg.atlas.model import AtlasModel, Sites
from hierseg.core.cortical_regions import REGIONS, SIDES
from hierseg.core.errors import InputError
from hierseg.core.labels import Label, LabelTable
from hierseg.core.sparse import Candidates
from hierseg.kernels import regions as kernel
from hierseg.kernels.threads import in_pieces

LEFT, RIGHT = 2, 3


def cortex_sides(table: LabelTable) -> np.ndarray:
    """For each label LEFT or RIGHT if it is cortex of that side, and otherwise 0."""
    is_cortex = table.mask(lambda label: label.in_brain and label.key == "cortex")
    return is_cortex * np.array([{"left": LEFT, "right": RIGHT}.get(label.side, 0) for label in table], np.uint8)


@dataclass(frozen=True, eq=False)
class Divided:
    """An atlas's label table with the cortical regions in place of the cortex, and the indices that link the two tables."""

    table: LabelTable
    source: np.ndarray  # (new labels) the old label that each is, or is a part of
    target: np.ndarray  # (old labels) the new label; for cortex, its side's first region
    is_cortex: np.ndarray  # (old labels)

    @classmethod
    def of(cls, atlas: AtlasModel) -> "Divided":
        old, sides = atlas.table, cortex_sides(atlas.table)
        if not {LEFT, RIGHT} <= set(sides):
            remedy = 'Name them "Left cortex" and "Right cortex" in its label table, or do without cortical regions'
            raise InputError(atlas.source, "it has no left and right cortex to divide", remedy)
        rows: list[tuple[Label, int]] = []
        target, first = np.zeros(len(old), np.uint16), {}
        for index, label in enumerate(old):
            if sides[index] and sides[index] not in first:
                first[sides[index]] = len(rows)
                base, prefix = SIDES[label.side]
                if label.structure:
                    number = label.structure.numbers[label.side == "right"]
                else:
                    number = 0
                rows += [(Label(base + x.number, prefix + x.key, "GM", number, x.color), index) for x in REGIONS]
            elif not sides[index]:
                rows.append((label, index))
            target[index] = first.get(sides[index], len(rows) - 1)
        if len({label.id for label, _ in rows}) < len(rows):
            raise InputError(atlas.source, "it uses numbers from 1002 to 2035 itself", "Do without cortical regions")
        return cls(LabelTable(label for label, _ in rows), np.array([index for _, index in rows]), target, sides > 0)

    def labels(self, old: np.ndarray, region: np.ndarray) -> np.ndarray:
        return np.asarray(self.target.take(old) + self.is_cortex.take(old) * region, np.uint16)

    def candidates(self, old: Candidates, regions: Candidates) -> Candidates:
        """With each voxel's cortex shared among its likeliest regions. The second and third go to two further slots."""
        out = Candidates.empty(len(old.labels), old.labels.shape[1] + regions.labels.shape[1] - 1)

        def piece(p: slice) -> None:
            given = old.labels[p], old.weights[p], self.is_cortex.view(np.uint8), self.target
            kernel.share_out(*given, regions.labels[p], regions.weights[p], out.labels[p], out.weights[p])

        in_pieces(piece, len(out.labels))
        return out

    def likelihood(self, old: Candidates, likelihood: np.ndarray, regions: Candidates) -> np.ndarray:
        """The likelihood of the old labels, for the slots of `candidates`. Every region has that of the cortex."""
        out = np.empty((len(likelihood), likelihood.shape[1] + regions.labels.shape[1] - 1), np.float32)
        is_cortex = self.is_cortex.view(np.uint8)
        in_pieces(lambda p: kernel.widen(old.labels[p], old.weights[p], is_cortex, likelihood[p], out[p]), len(out))
        return out

    def atlas(self, old: AtlasModel, regions: AtlasModel) -> AtlasModel:
        source, target = self.source, self.target
        typical = dict(zip((label.id for label in regions.table), regions.typical_mm3, strict=True))
        new = self.is_cortex[source]
        listed = old.sites.labels != Sites.NO_LABEL
        return replace(
            old,
            table=self.table,
            priors=replace(old.priors, labels=target[old.priors.labels]),
            sites=replace(old.sites, labels=np.where(listed, target[old.sites.labels * listed], old.sites.labels)),
            neighbours=replace(
                old.neighbours, anywhere=np.ascontiguousarray(old.neighbours.anywhere[:, source][:, :, source])
            ),
            intensities=old.intensities and replace(old.intensities, label_mean=old.intensities.label_mean[source]),
            focus=old.focus[source],
            compact=old.compact[source] & ~new,
            typical_mm3=np.where(new, [typical.get(label.id, 0) for label in self.table], old.typical_mm3[source]),
        )
