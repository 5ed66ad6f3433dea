"""From a classifier's labels on the working grid to a segmentation on the scan's own."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage

from hierseg.core.grid import Samples
from hierseg.core.labels import LabelTable
from hierseg.core.result import Measured, Segmentation
from hierseg.core.rows import rows_of
from hierseg.core.run import stage
from hierseg.core.sparse import Candidates, SparseMaps
from hierseg.core.volume import Volume
from hierseg.fit.model import Fit
from hierseg.fit.quality import Quality
from hierseg.fit.scans import Scans
from hierseg.intensity.bias import BiasField
from hierseg.kernels.threads import in_pieces, together
from hierseg.methods.shares import unmixed_totals
from hierseg.methods.tree.derive import derive_tree
from hierseg.methods.tree.spec import folders_of


@dataclass(frozen=True, eq=False)
class Posterior:
    totals: np.ndarray  # (labels) each one's shares, summed over the voxels
    candidates: Callable[[], Candidates]  # asked for only if they are needed

    @classmethod
    def of(cls, candidates: Candidates, labels: int) -> "Posterior":
        """For probabilities that are shares themselves."""
        return cls(candidates.totals(labels), lambda: candidates)


def fitted_segmentation(fit: Fit, quality: Quality, labels: np.ndarray, found: Candidates) -> Segmentation:
    """For labels of the atlas's own table, at `fit.voxels`."""
    table = fit.atlas.table
    totals, of_classifiers, cavity = together(
        lambda: unmixed_totals(table, fit.voxels, labels, fit.corrected[:, 0], fit.unclassified),
        lambda: found.totals(len(table), ~fit.unclassified),
        lambda: found.expected(table.brain).sum(dtype=float) * fit.scans.grid.voxel_mm3,
    )
    totals += of_classifiers
    result = segmentation(fit.scans, table, fit.voxels, labels, Posterior(totals, lambda: found), quality.cut)
    result.maps["corrected"] = partial(corrected_scan, fit.scans, fit.appearance.bias)
    result.maps["abnormality"] = partial(abnormality_map, fit.scans, quality)
    folders = folders_of(derive_tree(table).root)
    structures = [replace(s, folders=folders[s.label.name][1:]) for s in result.structures]
    intracranial_mm3 = None
    if quality.whole_cavity:
        intracranial_mm3 = float(cavity)
    details = weights_record(table, fit.weights)
    if fit.fused and fit.atlas.correction:
        details["learnt_correction"] = True
    return replace(
        result,
        structures=structures,
        intracranial_mm3=intracranial_mm3,
        quality=quality.figures(),
        details=details | classifier_record(fit),
    )


def segmentation(
    scans: Scans, table: LabelTable, voxels: Samples, labels: np.ndarray, posterior: Posterior, cut: np.ndarray
) -> Segmentation:
    grid = scans.grid
    with stage("Measuring"):
        if grid.merged:
            indices = _on_fine_voxels(scans, voxels, labels, posterior.candidates())
        else:
            indices = labels
        counts = np.sum(
            in_pieces(lambda p: np.bincount(indices[p].ravel(), minlength=len(table)), len(indices)), axis=0
        )
        volumes, partial_volumes = counts * scans.first.voxel_mm3, posterior.totals * grid.voxel_mm3
        structures = [
            Measured(label, float(volumes[n]), float(partial_volumes[n]), bool(cut[n]))
            for n, label in enumerate(table)
            if label.reported
        ]
        if grid.merged:
            numbers = table.numbers[indices]
        else:
            numbers = voxels.paint(rows_of(table.numbers, labels))
        output = scans.first.like(grid.put(numbers))

    def on_scan(values: np.ndarray) -> Volume:
        return scans.painted(voxels, values.astype(np.float32))

    def uncertainty() -> Volume:
        """The probability that a voxel's label is another one."""
        found = posterior.candidates()
        same = table.numbers[found.labels] == table.numbers[labels][:, None]
        return on_scan(np.clip(1 - np.einsum("ns,ns->n", found.weights, same), 0, 1))

    def probability(number: int) -> Volume:
        return on_scan(posterior.candidates().expected(table.numbers == number))

    maps: dict[str, Callable[[], Volume]] = {"uncertainty": uncertainty}
    maps |= {f"probability-{s.label.id}": partial(probability, s.label.id) for s in structures}
    return Segmentation(output, structures, None, Volume(scans.values[..., 0], grid.affine), {}, maps, scan=scans.first)


def abnormality_map(scans: Scans, quality: Quality) -> Volume:
    found = quality.abnormality
    if found:
        return found.mask(scans)
    return scans.first.like(np.zeros(scans.first.data.shape, np.uint8))


def corrected_scan(scans: Scans, bias: BiasField) -> Volume:
    """The first scan without its bias field, in its own units. Beyond the fitted box the field stays as at its face."""
    grid = scans.grid
    field = bias.gain()[..., 0] / np.float32(bias.typical(scans.values))
    at = [
        np.clip(np.arange(n) // f - a, 0, size - 1)
        for n, f, a, size in zip(grid.canonical_shape, grid.factors, grid.start, grid.shape, strict=True)
    ]
    offset = np.float32(scans.offsets[0])
    return scans.first.like(
        (scans.first.data.astype(np.float32) - offset) / grid.orientation.undo(field[np.ix_(*at)]) + offset
    )


def painted_maps(voxels: Samples, found: Candidates, spacing_mm: float) -> SparseMaps:
    """Candidates at some voxels as maps of their whole grid, which are certain of the background elsewhere."""
    shares = voxels.paint(found.shares())
    shares[..., 0][shares[..., 0] == 0] = 255
    return SparseMaps(voxels.paint(found.labels), shares, spacing_mm)


def _on_fine_voxels(scans: Scans, voxels: Samples, labels: np.ndarray, posterior: Candidates) -> np.ndarray:
    """Labels for the input's voxels where several were merged: along borders, by interpolating the posterior."""
    factors = scans.grid.factors
    evened = Candidates(  # the chosen label stays the likeliest, even where the clean-up changed it
        np.column_stack([labels, posterior.labels]),
        np.column_stack([np.where(labels == posterior.best(), 0, 2), posterior.weights]).astype(np.float32),
    ).regrouped(np.arange(int(max(labels.max(), posterior.labels.max())) + 1), 3)
    maps, coarse = painted_maps(voxels, evened, 1), voxels.paint(labels)
    border = np.argwhere(ndimage.maximum_filter(coarse, 3) != ndimage.minimum_filter(coarse, 3))
    fine = np.empty(np.multiply(coarse.shape, factors), np.uint16)
    for offset in np.ndindex(*factors):
        part = coarse.copy()
        points = (border + (np.array(offset) + 0.5) / factors - 0.5).astype(np.float32)
        part[tuple(border.T)] = maps.sample(points, 1).labels[:, 0]
        fine[tuple(slice(o, None, f) for o, f in zip(offset, factors, strict=True))] = part
    return fine


def weights_record(table: LabelTable, weights: np.ndarray) -> dict[str, Any]:
    """For run.json: the atlas weights that were applied, by structure."""
    applied = {x.name: float(f"{w:.3g}") for x, w in zip(table, weights, strict=True) if x.reported and w != 1}
    return {"atlas_weights": applied}


def classifier_record(fit: Fit | None) -> dict[str, Any]:
    """For run.json: which learnt classifiers took part."""
    if not (fit and fit.classified):
        return {}
    took_part = {"deep structures": True, "tissues": fit.classified.tissues, "hindbrain": fit.classified.hindbrain}
    return {"learnt_classifiers": [name for name, used in took_part.items() if used]}
