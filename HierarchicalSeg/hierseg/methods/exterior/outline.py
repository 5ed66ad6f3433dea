"""The two hemispheres' outlines: the threshold draws them, and the atlas does what the paper left to hand drawing."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from hierseg.atlas.model import AtlasModel
from hierseg.core.errors import InputError
from hierseg.core.grid import Samples
from hierseg.core.labels import Label, LabelTable
from hierseg.core.result import Plot, Segmentation
from hierseg.core.run import stage
from hierseg.core.sparse import Candidates
from hierseg.core.volume import moved
from hierseg.fit.model import Fit
from hierseg.fit.quality import Quality
from hierseg.methods.exterior.frame import acpc_matrix, commissures
from hierseg.methods.exterior.settings import WORTH
from hierseg.methods.exterior.thresholds import Levels, global_levels, local_white
from hierseg.methods.outcome import Posterior, segmentation, weights_record
from hierseg.methods.tissue.guide import CSF, GREY, WHITE, plain_posterior, tissue_means, tissue_of_labels

HEMISPHERES = LabelTable(
    [
        Label(1, "Left cerebral exterior", color=(70, 130, 220)),
        Label(2, "Right cerebral exterior", color=(230, 140, 50)),
    ]
)
ALWAYS = 10.0
"""A voxel's margin is how far its intensity lies above the threshold. This one is inside at any tightness."""

_NOT_CEREBRUM = ("cerebellar white", "cerebellar cortex")


def find_exterior(
    fit: Fit, quality: Quality, locality: str, tightness: float, landmarks: np.ndarray | None, level: str = "tightened"
) -> Segmentation:
    scans, table = fit.scans, fit.atlas.table
    means = tissue_means(fit)
    if not means[CSF] + 0.05 < means[GREY] < means[WHITE] - 0.05:
        cause = "it is not T1-weighted: the exterior needs dark CSF, then grey, then bright white matter"
        raise InputError(scans.first.source, cause, 'Give a T1 scan, or use "hierseg label"')
    with stage("Finding the exterior"):
        labels = fit.voxels.paint(plain_posterior(fit).labels[:, 0])
        voxels, side = _zone(fit, labels)
        image = scans.with_noise()
        labels, values, quiet = voxels.read(labels), voxels.read(image), voxels.read(scans.values)[:, 0]
        tissue, plexus = tissue_of_labels(table)[labels], _named(table, "choroid plexus")[labels]
        if landmarks is None:
            marks = commissures(fit)
        else:
            marks = landmarks
        to_frame = acpc_matrix(marks)
        points = moved(to_frame @ scans.grid.affine, voxels.indices)
        edges = _sobel(np.nan_to_num(image), voxels)
        smooth = edges <= np.quantile(edges[::5], WORTH.smoothest_share)
        if scans.first.data.dtype.kind in "iu":
            step = 1 / scans.gains[0]
        else:
            step = 0.0
        pc_mm = float(moved(to_frame, marks)[1, 1])
        levels = global_levels(
            values, quiet, points, smooth, tissue, plexus, pc_mm, step, scans.first.source, level == "tightened"
        )
        white = local_white(levels, locality, values, points, (tissue == WHITE) & smooth, step)
        threshold = levels.local(white)
        margin = ((values - threshold) / (levels.grey - levels.csf)).astype(np.float32)
        margin[(cerebral_sides(table) > 0)[labels] & ~_named(table, "cortex")[labels]] = ALWAYS
        found = outline(margin, side, tightness).astype(np.uint16)
        share = np.clip(0.5 + margin - tightness / 2, 0, 1).astype(np.float32)  # of the voxel, if it mixes CSF and grey
        posterior = Posterior.of(
            Candidates(np.c_[side, np.zeros_like(side)].astype(np.uint16), np.c_[share, 1 - share]), 3
        )
    cut = np.array(
        [False, *(quality.cut[(cerebral_sides(table) == n) & _named(table, "cortex")].any() for n in (1, 2))]
    )
    result = segmentation(scans, HEMISPHERES, voxels, found, posterior, cut)
    to_scan = np.polynomial.Polynomial([scans.offsets[0], scans.gains[0]])

    result.maps.update(
        brain=lambda: scans.first.like(
            np.where(result.labels.data > 0, scans.first.data, 0).astype(scans.first.data.dtype)
        ),
        thresholds=lambda: scans.painted(voxels, to_scan(threshold).astype(np.float32)),
        margin=lambda: scans.painted(voxels, margin, -ALWAYS),
        sides=lambda: scans.painted(voxels, side),
    )
    peaks = {
        "CSF": levels.csf,
        "choroid plexus": levels.choroid,
        "threshold": levels.threshold,
        "grey": levels.grey,
        "white": levels.white,
    }
    details = {
        "levels": {name: float(to_scan(value)) for name, value in peaks.items()},
        "found_by": levels.found,
        "local_threshold_range": to_scan(np.percentile(threshold[::5], [1, 99])).tolist(),
        "landmarks_ras": marks.round(1).tolist(),
    } | weights_record(table, fit.weights)
    return replace(
        result,
        quality=quality.figures(),
        details=details,
        always_saved=("brain",),
        plot=_plot(levels, to_scan, details["levels"]),
    )


def without_fluid_weights(atlas: AtlasModel) -> AtlasModel:
    """The thresholds are measured in the ventricles and the choroid plexus, so the atlas's weights must not shrink those."""
    table = LabelTable(replace(x, atlas_weight=1.0) if x.kind not in ("GM", "WM") else x for x in atlas.table)
    return replace(atlas, table=table)


def outline(margin: np.ndarray, side: np.ndarray, tightness: float) -> np.ndarray:
    """A tightness of 1 raises the threshold by half the distance from CSF to grey matter, and -1 lowers it."""
    return side * (margin > tightness / 2)


def _named(table: LabelTable, *keys: str) -> np.ndarray:
    return table.mask(lambda label: label.key in keys)


def cerebral_sides(table: LabelTable) -> np.ndarray:
    """For each label: 1 or 2 if it belongs to the left or right cerebrum, else 0."""
    side = np.array([{"left": 1, "right": 2}.get(label.side, 0) for label in table], np.uint8)
    side[~table.brain | _named(table, *_NOT_CEREBRUM)] = 0
    return side


def _zone(fit: Fit, labels: np.ndarray) -> tuple[Samples, np.ndarray]:
    """The voxels that the outline may take, and their sides: the labelled cerebrum, and the CSF that touches it.

    Meninges, vessels and skull are left out because the atlas gives them other labels, or because they lie further off.
    """
    table = fit.atlas.table
    side = cerebral_sides(table)[labels]
    for number in (1, 2):
        pieces, _ = ndimage.label(side == number)
        sizes = np.bincount(pieces.ravel())[1:]
        if not len(sizes):
            raise InputError(
                fit.scans.first.source, "it does not show both hemispheres", "Give a scan of the whole cerebrum"
            )
        side[np.append(False, sizes < WORTH.least_piece * sizes.max())[pieces]] = 0
    fluid = Samples.within(_named(table, "csf")[labels], fit.scans.grid.spacing_mm)
    around = np.pad(side, 1).ravel()[fluid.padded[:, None] + fluid.steps]
    left, right = (np.einsum("nd->n", (around == number).view(np.uint8)) for number in (1, 2))
    side.ravel()[fluid.flat] = np.where(left + right == 0, 0, np.where(left >= right, 1, 2))
    voxels = Samples.within((side > 0) & ~np.isnan(fit.scans.values[..., 0]), fit.scans.grid.spacing_mm)
    return voxels, voxels.read(side)


def _sobel(values: np.ndarray, voxels: Samples) -> np.ndarray:
    """The squared edge magnitude."""
    return sum((voxels.read(ndimage.sobel(values, axis)) / voxels.spacing_mm[axis]) ** 2 for axis in range(3))  # type: ignore[return-value]


def _plot(levels: Levels, to_scan: np.polynomial.Polynomial, marks: dict[str, float]) -> Plot:
    x = np.linspace(0, levels.brain.centres[-1], 256)
    curves = [("Cerebrum, without edges", (60, 70, 85), np.interp(x, levels.brain.centres, levels.brain.smooth, 0, 0))]
    if len(levels.ventricles.centres):
        scaled = levels.ventricles.smooth * 0.5 * levels.brain.smooth.max() / levels.ventricles.smooth.max()
        curves.append(("Ventricle CSF (scaled)", (40, 130, 220), np.interp(x, levels.ventricles.centres, scaled, 0, 0)))
    return Plot("Histogram and peaks", to_scan(x), curves, marks)
