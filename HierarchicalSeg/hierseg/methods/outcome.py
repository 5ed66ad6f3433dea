"""From a classifier's labels on the working grid to a segmentation on the scan's own."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage

from hierseg.atlas.fit import Fit
from hierseg.atlas.quality import Quality
from hierseg.atlas.scans import Scans
from hierseg.core.grid import Samples
from hierseg.core.labels import LabelTable
from hierseg.core.result import Measured, Segmentation
from hierseg.core.run import stage
from hierseg.core.sparse import Candidates, SparseMaps
from hierseg.core.volume import Volume


def fitted_segmentation(fit: Fit, quality: Quality, labels: np.ndarray, posterior: Candidates) -> Segmentation:
    """For labels of the atlas's own table, at `fit.voxels`."""
    table = fit.atlas.table
    cavity = posterior.totals(len(table))[table.brain].sum() * fit.scans.grid.voxel_mm3
    result = segmentation(fit.scans, table, fit.voxels, labels, posterior, quality.cut)
    result.maps["corrected"] = partial(corrected_scan, fit.scans, fit.appearance.bias.gain)
    return replace(result, intracranial_mm3=float(cavity) if quality.whole_cavity else None, quality=quality.figures())


def segmentation(
    scans: Scans, table: LabelTable, voxels: Samples, labels: np.ndarray, posterior: Candidates, cut: np.ndarray
) -> Segmentation:
    grid = scans.grid
    with stage("Measuring"):
        indices = _on_fine_voxels(scans, voxels, labels, posterior) if grid.merged else voxels.paint(labels)
        counts = np.sum([np.bincount(plane.ravel(), minlength=len(table)) for plane in indices], axis=0)
        volumes, partial_volumes = counts * scans.first.voxel_mm3, posterior.totals(len(table)) * grid.voxel_mm3
        structures = [
            Measured(label, float(volumes[n]), float(partial_volumes[n]), bool(cut[n]))
            for n, label in enumerate(table)
            if label.reported
        ]
        output = scans.first.like(grid.put(table.numbers[indices]))

    def on_scan(values: np.ndarray) -> Volume:
        return scans.first.like(grid.put(voxels.paint(values.astype(np.float32))))

    def uncertainty() -> Volume:
        """The probability that a voxel's label is another one."""
        numbers = table.numbers[posterior.labels] == table.numbers[labels][:, None]
        return on_scan(np.clip(1 - np.einsum("ns,ns->n", posterior.weights, numbers), 0, 1))

    maps: dict[str, Callable[[], Volume]] = {"uncertainty": uncertainty}
    for structure in structures:
        own = table.numbers == structure.label.id
        maps[f"probability-{structure.label.id}"] = lambda own=own: on_scan(posterior.expected(own))  # type: ignore[misc]
    return Segmentation(output, structures, None, Volume(scans.values[..., 0], grid.affine), {}, maps)


def corrected_scan(scans: Scans, gain: Callable[[], np.ndarray]) -> Volume:
    """The first scan without its bias field, in its own units. Beyond the fitted box the field stays as at its face."""
    grid = scans.grid
    field = gain()[..., 0]
    field /= np.exp(np.log(field[~np.isnan(scans.values[..., 0])]).mean())
    at = [np.clip(np.arange(n) // f - a, 0, size - 1) for n, f, a, size in zip(grid.canonical_shape, grid.factors, grid.start, grid.shape, strict=True)]
    offset = np.float32(scans.offsets[0])
    return scans.first.like((scans.first.data.astype(np.float32) - offset) / grid.orientation.undo(field[np.ix_(*at)]) + offset)


def _on_fine_voxels(scans: Scans, voxels: Samples, labels: np.ndarray, posterior: Candidates) -> np.ndarray:
    """Labels for the input's voxels where several were merged: along borders, by interpolating the posterior."""
    factors = scans.grid.factors
    evened = Candidates(  # the label that was chosen always leads, also where the clean-up overruled the posterior
        np.column_stack([labels, posterior.labels]),
        np.column_stack([np.where(labels == posterior.best(), 0, 2), posterior.weights]).astype(np.float32),
    ).regrouped(np.arange(int(max(labels.max(), posterior.labels.max())) + 1), 3)
    shares = voxels.paint(evened.shares())
    shares[..., 0][shares[..., 0] == 0] = 255
    maps, coarse = SparseMaps(voxels.paint(evened.labels), shares, 1), voxels.paint(labels)
    border = np.argwhere(ndimage.maximum_filter(coarse, 3) != ndimage.minimum_filter(coarse, 3))
    fine = np.empty(np.multiply(coarse.shape, factors), np.uint16)
    for offset in np.ndindex(*factors):
        part = coarse.copy()
        points = (border + (np.array(offset) + 0.5) / factors - 0.5).astype(np.float32)
        part[tuple(border.T)] = maps.sample(points, 1).labels[:, 0]
        fine[tuple(slice(o, None, f) for o, f in zip(offset, factors, strict=True))] = part
    return fine
