"""What aligned subjects say about each place: Fischl's eq. 6 to 9."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from hierseg.atlas.model import COST_UNITS, AtlasModel, Intensities, Neighbours, Sites, Template, directions
from hierseg.building.groupwise import Group
from hierseg.building.settings import BUILDING
from hierseg.building.subject import Subject
from hierseg.building.templates import templates_of
from hierseg.core.labels import LabelTable
from hierseg.core.pieces import find_islands
from hierseg.core.run import advance
from hierseg.core.sparse import SparseMaps
from hierseg.intensity.mixture import gaussians_of, moments_of
from hierseg.kernels import sites as kernel
from hierseg.kernels.threads import in_pieces

PRIOR_SLOTS, SITE_SLOTS = 6, 8  # How many labels a voxel of the priors, and a site, can list.


@dataclass(frozen=True, eq=False)
class Counts:
    """Each subject's part of the atlas, kept apart so that an atlas without some of them is quick to make."""

    group: Group
    table: LabelTable
    tallies: list[tuple[np.ndarray, np.ndarray]]
    volumes: np.ndarray  # (subjects, 2, labels)
    templates: dict[int, Template]  # by subject

    @classmethod
    def of(cls, group: Group, table: LabelTable, keep_scans: bool) -> "Counts":
        tallies, volumes = [], []
        for number, subject in enumerate(group.subjects):
            tallies.append(group.tally([number], BUILDING.prior_mm).compact(4))
            volumes.append(_volumes(subject, len(table)))
            advance(0.7 * (number + 1) / len(group.subjects))
        if keep_scans:
            templates = templates_of(group, table)
        else:
            templates = {}
        return cls(group, table, tallies, np.array(volumes), templates)

    def priors_without(self, subjects: Collection[int]) -> SparseMaps:
        tallies = [tally for number, tally in enumerate(self.tallies) if number not in subjects]
        return self.group.combined(tallies, BUILDING.prior_mm, PRIOR_SLOTS)

    def templates_without(self, subjects: Collection[int]) -> tuple[Template, ...]:
        return tuple(template for number, template in self.templates.items() if number not in subjects)

    def atlas(self, about: dict[str, Any], without: Collection[int] = ()) -> AtlasModel:
        group, labels = self.group, len(self.table)
        members = [number for number in range(len(group.subjects)) if number not in without]
        priors = self.priors_without(without)
        sites, channels = _sites(priors), group.subjects[0].values.shape[3]
        pairs = np.zeros((len(sites.labels), 6, SITE_SLOTS, SITE_SLOTS), np.float32)
        moments = np.zeros((len(sites.labels), SITE_SLOTS, 1 + channels * (1 + channels)))
        for number in members:
            subject, warp = group.subjects[number], group.warps[number]
            inner = np.zeros(subject.labels.shape, bool)
            inner[1:-1, 1:-1, 1:-1] = subject.near[1:-1, 1:-1, 1:-1]
            voxels, padded = subject.samples(inner), np.pad(subject.labels, 1).ravel()
            values = np.nan_to_num(voxels.read(subject.values).astype(np.float32))
            steps, at = voxels.steps[directions(warp.matrix)], sites.nearest(warp(voxels.points_mm))
            count(voxels.padded, at, padded, steps, values, sites, pairs, moments)
            if group.mirror is not None:
                opposite = np.arange(len(sites.labels), dtype=np.int32).reshape(sites.shape)[::-1].ravel()
                count(
                    voxels.padded,
                    opposite[at],
                    group.mirror[padded],
                    steps[[1, 0, 2, 3, 4, 5]],
                    values,
                    sites,
                    pairs,
                    moments,
                )
        volumes, main_pieces = self.volumes[members].mean(axis=0)
        intensities = None
        if channels:
            intensities = local_gaussians(sites, moments, labels)
        compact, focus = main_pieces >= 0.97 * volumes, group.subjects[members[0]].focus
        return AtlasModel(
            self.table,
            priors,
            sites,
            neighbour_costs(sites, pairs, labels),
            intensities,
            focus,
            compact,
            volumes,
            about,
            templates=self.templates_without(without),
        )


def count(
    voxels: np.ndarray,
    at: np.ndarray,
    labels: np.ndarray,
    steps: np.ndarray,
    values: np.ndarray,
    sites: Sites,
    pairs: np.ndarray,
    moments: np.ndarray,
) -> None:
    in_pieces(
        lambda p: kernel.count(voxels, at, labels, steps, values, sites.labels, p.start, p.stop, pairs, moments),
        len(sites.labels),
        pieces=4,
    )


def _sites(priors: SparseMaps) -> Sites:
    coarse = priors.coarsened(BUILDING.site_mm, SITE_SLOTS)
    rows = coarse.rows
    return Sites(
        coarse.shape, BUILDING.site_mm, np.where(rows.weights > 0, rows.labels, Sites.NO_LABEL).astype(np.uint16)
    )


def neighbour_costs(sites: Sites, pairs: np.ndarray, labels: int) -> Neighbours:
    """Eq. 9 as costs, from the counts n in `pairs` (sites, 6 directions, own slot a, neighbour's slot b).

        P(b | a) = (n[a, b] + pseudo-count * overall[a, b]) / (sum over b of n[a, b] + pseudo-count)

    `overall` is that direction's frequency in the whole atlas.
    """
    listed = sites.labels != Sites.NO_LABEL
    site, centre, other = np.nonzero(listed[:, :, None] & listed[:, None])
    a, b = sites.labels[site, centre].astype(int), sites.labels[site, other].astype(int)
    local, anywhere = np.zeros(pairs.shape, np.uint8), np.zeros((6, labels, labels), np.uint8)
    for direction in range(6):
        counts = pairs[site, direction, centre, other]
        overall = np.bincount(a * labels + b, counts, labels * labels).reshape(labels, labels) + np.eye(labels)
        overall /= overall.sum(axis=1, keepdims=True)
        seen = pairs[:, direction].sum(axis=2)[site, centre]
        anywhere[direction] = _cost(overall)
        local[site, direction, centre, other] = _cost(
            (counts + BUILDING.pseudo_count * overall[a, b]) / (seen + BUILDING.pseudo_count)
        )
    return Neighbours(local, anywhere)


def _cost(probability: np.ndarray) -> np.ndarray:
    return np.round(-COST_UNITS * np.log(np.maximum(probability, BUILDING.rarest_neighbour))).astype(np.uint8)


def local_gaussians(sites: Sites, moments: np.ndarray, labels: int) -> Intensities:
    """Eq. 7 and 8 from the moments (sites, slots, 1 + C + C * C)."""
    listed = sites.labels != Sites.NO_LABEL
    channels = int(np.sqrt(moments.shape[2]))
    overall = np.tile(1e-6 * moments_of(np.ones(channels), np.eye(channels)), (labels, 1))
    np.add.at(overall, sites.labels[listed], moments[listed])
    borrowed = BUILDING.pseudo_count * (overall / overall[:, :1])[sites.labels[listed]]
    mean = np.zeros((*listed.shape, channels), np.float16)
    covariance = np.zeros((*listed.shape, channels, channels), np.float16)
    mean[listed], covariance[listed] = gaussians_of(moments[listed] + borrowed, unbiased=True)
    return Intensities(mean, covariance, gaussians_of(overall)[0].astype(np.float32))


def _volumes(subject: Subject, labels: int) -> np.ndarray:
    """For each label, its volume, and the part of that which the clean-up of islands would keep."""
    volumes = np.tile(np.bincount(subject.labels.ravel(), minlength=labels), (2, 1))
    volumes[1] -= np.bincount(subject.labels[find_islands(subject.labels, subject.focus)], minlength=labels)
    return volumes * subject.spacing_mm.prod()
