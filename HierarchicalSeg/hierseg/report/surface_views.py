"""The pial surfaces seen from the side and from the midline, coloured by region and by thickness."""

from functools import partial

import numpy as np
from scipy import ndimage

from hierseg.core.cortical_regions import REGIONS
from hierseg.core.result import Segmentation
from hierseg.core.surface import THICKNESS_COLOURS, THICKNESS_RANGE_MM, Hemisphere
from hierseg.kernels.threads import together

_WIDTH, _HEIGHT = 300, 220  # of one view, in pixels
_GREY = (150, 150, 150)


def surface_views(result: Segmentation) -> tuple[np.ndarray, np.ndarray]:
    """Two rows of RGB pictures, with the lateral and the medial view of each hemisphere."""
    points = np.vstack([own.pial[::20, 1:] for own in result.surfaces])
    middle, per_mm = (
        (points.min(axis=0) + points.max(axis=0)) / 2,
        0.94 * min((_WIDTH, _HEIGHT) / np.ptp(points, axis=0)),
    )
    palette = np.full((1000, 3), _GREY)
    palette[[region.number for region in REGIONS]] = [region.color for region in REGIONS]

    def drawn(own: Hemisphere) -> list[np.ndarray]:
        mm, normals = result.vertex_thickness(own), own.mesh.normals(own.pial)
        stops = np.linspace(*THICKNESS_RANGE_MM, len(THICKNESS_COLOURS))
        by_thickness = np.column_stack([np.interp(mm, stops, channel) for channel in np.transpose(THICKNESS_COLOURS)])
        by_thickness[~(mm > 0)] = _GREY
        views = []
        for towards in (-1, 1):
            vertex = _nearest(own, towards, middle, per_mm)
            light = (vertex >= 0) * (0.25 + 0.75 * np.abs(normals[vertex, 0]))
            views.append(np.array([palette[own.numbers[vertex] % 1000], by_thickness[vertex]]) * light[..., None])
        return views

    pairs = together(*(partial(drawn, own) for own in result.surfaces))
    regions, thickness = np.concatenate([view for pair in pairs for view in pair], axis=2).astype(np.uint8)
    return regions, thickness


def _nearest(surface: Hemisphere, towards: int, middle: np.ndarray, per_mm: float) -> np.ndarray:
    """The vertex that each pixel shows, or -1, to a viewer on the left (-1) or on the right (1).

    Each triangle is sprinkled with more points than it covers pixels, and the nearest point in a pixel wins.
    """
    mesh, depth = surface.mesh, towards * surface.pial[:, 0]
    places = (surface.pial[:, 1:] - middle) * per_mm * (towards, -1) + (_WIDTH / 2, _HEIGHT / 2)
    facing = towards * mesh.triangle_normals(surface.pial)[:, 0] * per_mm**2
    corners = mesh.triangles.repeat(np.ceil(4 * np.maximum(facing, 0)).astype(int), axis=0)
    shares = np.random.default_rng(0).dirichlet((1, 1, 1), len(corners))
    column, row = np.einsum("nc,nck->kn", shares, places[corners]).astype(int)
    vertex = corners[np.arange(len(corners)), shares.argmax(axis=1)]
    order, shown = np.argsort(depth), np.full(_HEIGHT * _WIDTH, -1)
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order))
    np.maximum.at(shown, np.clip(row, 0, _HEIGHT - 1) * _WIDTH + np.clip(column, 0, _WIDTH - 1), rank[vertex])
    shown = ndimage.grey_closing(shown.reshape(_HEIGHT, _WIDTH), 2)  # for the pixels that the points missed
    return np.where(shown < 0, -1, order[shown])
