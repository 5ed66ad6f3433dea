"""Which labels share an intensity model."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from hierseg.core.labels import Label, LabelTable

_MOST_OF_A_TISSUE = 8  # more unknown structures of one tissue than this are taken to be parcels that look alike


@dataclass(frozen=True, eq=False)
class IntensityClasses:
    names: tuple[str, ...]
    tissues: np.ndarray  # (classes) as in the label table, with "head" for all that is not brain
    of_label: np.ndarray  # (labels) uint16

    @classmethod
    def of(cls, table: LabelTable, means: np.ndarray | None = None) -> "IntensityClasses":
        """`means` (labels, channels) from training images sort parcels of unknown tissue by their brightness."""
        if means is None:
            shades = {}
        else:
            shades = {x.id: round(3 * float(m)) for x, m in zip(table, means[:, 0], strict=True)}
        unknown = Counter(
            tissue for tissue, _ in {(x.kind, x.plain_name) for x in table if x.in_brain and not x.structure}
        )

        def key(label: Label) -> tuple[str, str]:
            if label.id == 0:
                return "background", "head"
            if not label.in_brain:
                return label.plain_name, "head"
            if label.structure:
                return label.structure.appearance, label.structure.tissue
            if unknown[label.kind] > _MOST_OF_A_TISSUE:
                class_name = label.kind or f"parcels {shades.get(label.id)}"
            else:
                class_name = label.plain_name
            return class_name, label.kind

        keys = [key(label) for label in table]
        index = {key: n for n, key in enumerate(dict.fromkeys(keys))}
        return cls(
            tuple(name for name, _ in index),
            np.array([tissue for _, tissue in index]),
            np.array([index[key] for key in keys], np.uint16),
        )

    def __len__(self) -> int:
        return len(self.names)

    @property
    def solid(self) -> np.ndarray:
        """A mask of the grey and white classes. A scan is never masked there, and they show the bias field."""
        return np.isin(self.tissues, ("GM", "WM", ""))

    @property
    def bulks(self) -> tuple[np.ndarray, np.ndarray]:
        """Masks of the white matter and the cerebellar cortex. Unlike the cerebral cortex, they are thick enough to outlast blur."""
        return self.tissues == "WM", np.array(self.names) == "cerebellar cortex"

    @property
    def outside(self) -> np.ndarray:
        """A mask of the classes that are not brain: skull, scalp and air."""
        return np.asarray(self.tissues == "head")

    def coarse(self, most: int) -> np.ndarray:
        """The index of a broader class for each class, out of at most `most`. Brain classes are pooled by tissue."""
        keys = [t if t in ("GM", "WM") else n for n, t in zip(self.names, self.tissues, strict=True)]
        index = {key: n for n, key in enumerate(dict.fromkeys(keys))}
        return np.minimum([index[key] for key in keys], most - 1)
