"""A study's effects, painted on the shipped atlas."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hierseg.core import anatomy
from hierseg.core.cortical_regions import region_named
from hierseg.core.labels import Label
from hierseg.core.volume import Volume, bounding_box
from hierseg.report.markup import Markup, picture, tag
from hierseg.report.pictures import diverging, png

# Each slice: the axis across it, and how far through the brain it lies. They pass through the deep structures, and through
# the cortex at the side and near the midline of both hemispheres.
_SLICES = (((2, 0.4), (2, 0.53), (1, 0.52), (1, 0.68)), ((0, 0.13), (0, 0.46), (0, 0.54), (0, 0.87)))
_ZOOM_MM = 0.66  # the size of a pixel
_GREYS = {"GM": 170, "WM": 205, "CSF": 110}


@dataclass(frozen=True, eq=False)
class Brain:
    """The likeliest labels of a shipped atlas, as indices of `labels`."""

    indices: Volume
    labels: Sequence[Label]


def _name_of(title: str) -> str:
    """A column of thicknesses or areas, such as lh_insula_thickness, stands for its region."""
    return re.sub(r"^([lr]h)_([a-z]+)_(thickness|area|volume)$", r"ctx-\1-\2", title)


def _covers(tested: Label, label: Label) -> bool:
    if region_named(tested.name) or region_named(label.name):
        return tested.name == label.name
    known = anatomy.by_name(tested.name)
    return bool(known and known == label.structure and tested.side in ("", label.side))


def effects_picture(brain: Brain, effects: Mapping[str, tuple[float, bool]], caption: str) -> list[Markup]:
    """`effects` gives each column's effect, and whether it survives correction. If none is in the atlas there is no picture."""
    values, survives = np.full(len(brain.labels), np.nan), np.zeros(len(brain.labels), bool)
    for title in effects:
        tested = Label(1, _name_of(title))
        covered = [label.reported and _covers(tested, label) for label in brain.labels]
        values[covered], survives[covered] = effects[title]
    if np.isnan(values).all():
        return []
    reach = float(f"{max(np.nanmax(np.abs(values)), 1e-9):.2g}")
    palette = np.array([[_GREYS.get(x.kind, 150) if x.reported else 255] * 3 for x in brain.labels], float)
    tested_here = ~np.isnan(values)
    palette[tested_here] = diverging(values[tested_here] / reach)
    words = (
        f"{caption} Full blue is {-reach:g}, white is 0 and full red is {reach:+g}. A black outline marks what survives "
        "correction, and grey was not tested. The brain is the atlas's, with its left on the left; the lower row runs from left to right."
    )
    return [tag("figure", picture(png(_slices(brain, palette, survives)), caption), tag("figcaption", words))]


def _slices(brain: Brain, palette: np.ndarray, survives: np.ndarray) -> np.ndarray:
    reported = np.array([label.reported for label in brain.labels])
    indices = np.where(reported[brain.indices.data], brain.indices.data, 0)
    indices = indices[bounding_box(indices > 0, 1)]
    step = _ZOOM_MM / brain.indices.spacing_mm[0]
    side = int(max(indices.shape) / step)

    def drawn(across: int, depth: float) -> np.ndarray:
        plane = indices.take(int(depth * indices.shape[across]), across).T[::-1]
        nearest = [
            ((np.arange(side) - side / 2) * step + size / 2).clip(0, size - 1).astype(int) for size in plane.shape
        ]
        found = plane[np.ix_(*nearest)]
        edge = np.any([found != np.roll(found, shift, axis) for shift in (-1, 1) for axis in (0, 1)], axis=0)
        shade = np.where(edge & (found > 0), np.where(survives[found], 0, 0.85), 1)
        return palette[found] * shade[..., None]

    return np.vstack([np.hstack([drawn(*where) for where in row]) for row in _SLICES]).astype(np.uint8)
