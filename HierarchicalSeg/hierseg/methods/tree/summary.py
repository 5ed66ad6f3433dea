"""From a solved tree to a segmentation."""

from dataclasses import asdict, replace
from functools import cache, partial
from typing import Any

import numpy as np

from hierseg.core.labels import Label, LabelTable
from hierseg.core.result import Segmentation
from hierseg.core.run import warn
from hierseg.core.sparse import Candidates
from hierseg.core.volume import Volume
from hierseg.methods.outcome import (
    Posterior,
    abnormality_map,
    classifier_record,
    corrected_scan,
    segmentation,
    weights_record,
)
from hierseg.methods.shares import unmixed_totals
from hierseg.methods.tree.descend import Solved
from hierseg.methods.tree.problem import Problem
from hierseg.methods.tree.settings import TREE
from hierseg.methods.tree.spec import Node


def tree_segmentation(problem: Problem, root: Solved) -> Segmentation:
    leaves = [(solved, folders) for solved, folders in root.walk() if not solved.children]
    by_id = {solved.node.id: (_label(problem, solved.node), folders) for solved, folders in reversed(leaves)}
    table = LabelTable(by_id[number][0] for number in dict.fromkeys(solved.node.id for solved, _ in leaves) if number)
    index = {label.id: n for n, label in enumerate(table)}

    count, totals, cut = len(problem.voxels), np.zeros(len(table)), np.zeros(len(table), bool)
    labels, lead = np.zeros(count, np.uint16), np.zeros(count, np.float32)
    if problem.fit:
        by_intensity = problem.fit.unclassified
    else:
        by_intensity = np.zeros(count, bool)
    for solved, _ in leaves:
        region, leaf_index = solved.region, index[solved.node.id or 0]
        claim, unmixed = region.weight, by_intensity.take(region.rows)
        if problem.fit and problem.fit.classified and solved.node.labels:
            odds = problem.fit.classified.odds[problem.atoms(solved.node)].mean()
            claim = np.where(unmixed, claim, claim * odds)
        ahead = np.flatnonzero(claim > lead.take(region.rows))
        rows = region.rows[ahead]
        labels[rows], lead[rows] = leaf_index, claim[ahead]
        totals[leaf_index] += region.weight.sum(dtype=float, where=~unmixed)
        if problem.fit and problem.quality and solved.node.labels:
            cut[leaf_index] |= problem.quality.cut[problem.atoms(solved.node)].any()
    if problem.fit:
        totals += unmixed_totals(table, problem.voxels, labels, problem.values[:, 0], by_intensity)

    @cache
    def candidates() -> Candidates:
        out = Candidates(np.zeros((count, 4), np.uint16), np.zeros((count, 4), np.float32))
        for solved, _ in leaves:
            rows, slot = solved.region.rows, out.weights[solved.region.rows].argmin(axis=1)
            more = solved.region.weight > out.weights[rows, slot]
            out.labels[rows[more], slot[more]] = index[solved.node.id or 0]
            out.weights[rows[more], slot[more]] = solved.region.weight[more]
        return out

    result = segmentation(problem.scans, table, problem.voxels, labels, Posterior(totals, candidates), cut)
    structures = [replace(s, folders=by_id[s.label.id][1][1:]) for s in result.structures]
    volumes = {s.label.id: s.volume_mm3 for s in structures}
    _warn_of_sizes(problem, [x.node for x, _ in leaves], volumes)
    for number, (solved, _) in enumerate(root.walk()):
        result.maps[f"region-{number}"] = partial(_region_map, problem, solved)
    cavity = None
    if problem.fit and problem.quality:
        result.maps["corrected"] = partial(corrected_scan, problem.scans, problem.fit.appearance.bias)
        result.maps["abnormality"] = partial(abnormality_map, problem.scans, problem.quality)
        cavity = None
        if problem.quality.whole_cavity:
            cavity = _cavity_mm3(problem, [solved for solved, _ in leaves])
    numbers = {solved.node.name: number for number, (solved, _) in enumerate(root.walk())}
    if problem.fit and problem.weights is not None:
        weights = weights_record(problem.fit.atlas.table, problem.weights)
    else:
        weights = {}
    if problem.quality:
        quality = problem.quality.figures()
    else:
        quality = {}
    return replace(
        result,
        structures=structures,
        intracranial_mm3=cavity,
        quality=quality,
        details={"tree": _described(problem, root, numbers, volumes), **weights, **classifier_record(problem.fit)},
    )


def _atlas_labels(problem: Problem, leaf: Node) -> list[Label]:
    if problem.fit and leaf.labels:
        return [problem.fit.atlas.table[atom] for atom in problem.atoms(leaf)]
    return []


def _label(problem: Problem, leaf: Node) -> Label:
    reported = [label for label in _atlas_labels(problem, leaf) if not label.supplied]
    if len(reported) == 1:
        if reported[0].structure:
            number = reported[0].structure.numbers[0]
        else:
            number = 0
        return Label(leaf.id or 0, leaf.name, reported[0].kind, number, leaf.color or reported[0].rgb)
    kinds = {label.kind for label in reported}
    tissue = ""
    if len(kinds) == 1:
        tissue = kinds.pop()
    return Label(leaf.id or 0, leaf.name, tissue, color=leaf.color)


def _cavity_mm3(problem: Problem, leaves: list[Solved]) -> float | None:
    """The leaves within the skull; None if some leaf mixes brain with what lies outside."""
    inside = [{label.in_brain for label in _atlas_labels(problem, solved.node)} for solved in leaves]
    if {True, False} in inside:
        return None
    voxels = sum(
        x.region.weight.sum(dtype=float) for x, flags in zip(leaves, inside, strict=True) if False not in flags
    )
    return float(voxels * problem.scans.grid.voxel_mm3)


def _warn_of_sizes(problem: Problem, leaves: list[Node], volumes: dict[int, float]) -> None:
    """Of leaves that came out empty, or many times as large as the fitted atlas has them."""
    absent, swollen = [], []
    for leaf in (leaf for leaf in leaves if leaf.id):
        mm3, atoms = volumes[leaf.id or 0], problem.atoms(leaf)
        if problem.fit and leaf.labels:
            typical = problem.fit.atlas.typical_mm3[atoms].sum()
        else:
            typical = np.inf
        if not mm3 and typical >= TREE.rare_mm3:
            absent.append(leaf.name)
        if mm3 > TREE.swollen_ratio * max(typical, problem.expected_mm3[atoms].sum()) + TREE.rare_mm3:
            swollen.append(f"{leaf.name} ({mm3:,.0f} mm³)")
    if absent:
        warn(f"These structures were not found in the scan, and their segments are empty: {', '.join(absent)}.")
    if swollen:
        warn(
            f"These structures came out over {TREE.swollen_ratio} times their size in the atlas: {', '.join(swollen)}. "
            "Raise the prior's influence, or lower their weights."
        )


def _region_map(problem: Problem, solved: Solved) -> Volume:
    return problem.scans.painted(problem.voxels.subset(solved.region.rows), solved.region.weight)


def _described(problem: Problem, solved: Solved, numbers: dict[str, int], volumes: dict[int, float]) -> dict[str, Any]:
    """A node for the report and run.json. Its intensity model is the one that its parent's division ended with."""
    node, mixture, scans = solved.node, solved.region.mixture, problem.scans
    classes = np.unique(problem.class_of[problem.atoms(node)])
    mean, covariance = (array[classes] for array in mixture.class_gaussians())
    deviation = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    if not mixture.logarithmic:
        mean, deviation = scans.offsets + scans.gains * mean, scans.gains * deviation
    if problem.fit:
        names = problem.fit.atlas.classes.names
    else:
        names = ()
    described: dict[str, Any] = {
        "name": node.name,
        "region": f"region-{numbers[node.name]}",
        "volume_mm3": round(sum(volumes.get(number or 0, 0) for number in {leaf.id for leaf in node.leaves()}), 1),
        "in_parent": {name: value for name, value in asdict(node.role).items() if value is not None},
        "intensity": [
            {
                "class": names[c] if c < len(names) else "own",
                "log": mixture.logarithmic,
                "mean": m.round(4).tolist(),
                "deviation": d.round(4).tolist(),
            }
            for c, m, d in zip(classes, mean, deviation, strict=True)
        ],
    }
    if not node.children:
        return described | {"id": node.id}
    children = [_described(problem, child, numbers, volumes) for child in solved.children]
    return described | {
        "settings": asdict(solved.settings),
        "iterations_run": solved.split.iterations,
        "children": children,
    }
