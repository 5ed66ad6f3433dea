"""Adapting a tree to a laboratory's tracings."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hierseg.core.errors import InputError
from hierseg.core.labels import Label
from hierseg.core.run import Run, stage, warn
from hierseg.io.files.paths import PathLike
from hierseg.io.models.shipped_atlas import AtlasSource
from hierseg.io.tables.label_tables import read_label_table
from hierseg.io.tables.manifest import Entry, numbers_in, read_manifest
from hierseg.methods.tree.classifiers import dividers
from hierseg.methods.tree.problem import Problem
from hierseg.methods.tree.spec import DEFAULTS, Tree
from hierseg.methods.tree.traced import UNKNOWN, completed
from hierseg.methods.tree.tune import Tuner
from hierseg.methods.tree.tune_weights import WeightTuner
from hierseg.pipeline.parcellation import posed, saved_fit
from hierseg.pipeline.scans import read_scans
from hierseg.pipeline.trees import TreeLike, definite_tree


def tuned_tree(
    manifest: PathLike,
    labels: PathLike | None,
    atlas: AtlasSource,
    tree: TreeLike,
    fusion: str,
    atlas_weights: str,
    run: Run,
) -> Tree:
    entries, node_dividers = read_manifest(Path(manifest), "labels"), dividers({})
    channels = len(entries[0].images)
    if not channels or any(len(entry.images) != channels for entry in entries):
        raise InputError(manifest, "tuning needs the same contrasts for every subject", 'Fill in the "image" column')
    start, loaded, additions = definite_tree(tree, atlas, fusion, channels, node_dividers, atlas_weights)
    atlas_labels: Iterable[Label] = ()
    if loaded:
        atlas_labels = additions.table(loaded)
    names, numbers = _translation(entries, start, atlas_labels, labels)
    fits: dict[str, dict[str, np.ndarray]] = {}

    def problems(current: Tree) -> Iterator[tuple[Entry, Problem, np.ndarray]]:
        for entry in entries:
            volumes = read_scans(entry.images)
            problem = posed(
                volumes, loaded, node_dividers, current, additions, run, saved_fit=fits.get(entry.subject)
            ).problem
            fits[entry.subject] = saved_fit(problem)
            traced = entry.traced(names).resampled(volumes[0].data.shape, volumes[0].affine, order=0)
            found, where = np.unique(problem.voxels.read(problem.scans.grid.take_labels(traced)), return_inverse=True)
            yield entry, problem, np.array([numbers.get(int(n), UNKNOWN) for n in found])[where]

    if loaded:
        weights = WeightTuner(start, additions.table(loaded))
        for entry, problem, traced in problems(start):
            with stage(f"Comparing with the tracing of {entry.subject}"):
                weights.add(problem, traced)
        with stage("Choosing the weights"):
            start = weights.tuned()
    tuner = Tuner(start, channels, node_dividers)
    for entry, problem, traced in problems(start):
        with stage(f"Tuning on {entry.subject}"):
            if loaded:
                whole_tracing = completed(problem, traced, weights.traced)
            else:
                whole_tracing = traced
            tuner.score(problem, whole_tracing)
    return replace(start, root=tuner.tuned(start.root, DEFAULTS))


def _translation(
    entries: Sequence[Entry], tree: Tree, atlas: Iterable[Label], table: PathLike | None
) -> tuple[Mapping[int, str], dict[int, int]]:
    """The names of the tracings' numbers, and the tree's number for each of those that it has."""
    ours = [Label(leaf.id, leaf.name) for leaf in tree.root.leaves() if leaf.id and not leaf.labels]
    ours += [label for label in atlas if label.reported]
    if table is None:
        theirs = ours
    else:
        theirs = read_label_table(Path(table))
    names = {label.id: label.name for label in theirs}
    numbers = {0: 0} | {x.id: same.id for x in theirs if (same := x if table is None else _counterpart(x, ours))}
    used: set[int] = set()
    for entry in entries:
        found = set(numbers_in(entry.traced(names)).tolist()) - {0}
        unlisted = sorted(found - set(names))
        if table is not None and unlisted:
            raise InputError(
                entry.labels, f"it holds the label {unlisted[0]}, which {table} does not list", "Add it there"
            )
        if len(unlisted) > len(names) / 4:
            remedy = "Give the tracings' own label table (--labels)"
            raise InputError(entry.labels, f"the atlas has no label {unlisted[0]}", remedy)
        if not found & set(numbers):
            remedy = "Use the usual names in the label table, or give it a freesurfer_id column"
            raise InputError(entry.labels, "none of its labels is a structure of the atlas", remedy)
        used |= found
    if left_out := [names.get(number, str(number)) for number in sorted(used - set(numbers))]:
        warn(f"These traced labels are no structure of the atlas, and were left out: {', '.join(left_out)}.")
    return names, numbers


def _counterpart(label: Label, ours: Sequence[Label]) -> Label | None:
    """The atlas's label with the same name, or else the one label that is the whole structure."""
    named = [x for x in ours if (x.plain_name, x.side) == (label.plain_name, label.side)]
    same = [x for x in ours if label.structure and x.structure == label.structure]
    numbered = [x for x in same if label.side and label.freesurfer_id and x.freesurfer_id == label.freesurfer_id]
    sided = [x for x in same if x.side == label.side]
    return next((matches[0] for matches in (named, sided, numbered) if len(matches) == 1), None)
