"""The state of a parcellation, from which a changed tree is run again at little cost."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hierseg.atlas.model import AtlasModel
from hierseg.core.result import Segmentation
from hierseg.core.run import Run, stage
from hierseg.core.volume import Volume
from hierseg.fit.model import Fit
from hierseg.fit.quality import Quality
from hierseg.fit.saved import fit_arrays, restored_fit
from hierseg.fit.scans import Scans
from hierseg.io.models.shipped_atlas import AtlasSource
from hierseg.methods.finishing import with_notes
from hierseg.methods.tree.classifiers import Classifier, Divider, dividers
from hierseg.methods.tree.descend import Solved
from hierseg.methods.tree.problem import Problem, atlas_problem, prior_problem, problem_key
from hierseg.methods.tree.rerun import segment_node
from hierseg.methods.tree.resolve import used_channels
from hierseg.methods.tree.spec import Tree
from hierseg.methods.tree.summary import tree_segmentation
from hierseg.pipeline import options
from hierseg.pipeline.additions import Additions
from hierseg.pipeline.scans import Sources, read_scans
from hierseg.pipeline.trees import TreeLike, definite_tree


@dataclass(frozen=True, eq=False)
class State:
    """What a parcellation keeps, so that a changed tree costs little."""

    volumes: Sequence[Volume]
    atlas: AtlasModel | None
    dividers: Mapping[str, Divider]
    tree: Tree
    problem: Problem
    fit_warnings: list[str]
    additions: Additions
    solved: Solved | None = None


def first_state(
    scans: Sources,
    tree: TreeLike,
    run: Run,
    additions: Additions,
    atlas: AtlasSource = None,
    fusion: str = options.FUSION.default,
    atlas_weights: str = options.ATLAS_WEIGHTS.default,
    contrasts: str | None = None,
    classifiers: Mapping[str, Classifier] | None = None,
) -> State:
    """The scans with the atlas fitted to them, ready to be divided along the tree."""
    with stage("Reading"):
        volumes, node_dividers = read_scans(scans, contrasts), dividers(classifiers or {})
        definite, loaded, additions = definite_tree(
            tree, atlas, fusion, len(volumes), node_dividers, atlas_weights, additions
        )
    return posed(volumes, loaded, node_dividers, definite, additions, run)


def next_state(old: State, tree: TreeLike, run: Run) -> State:
    """The same scans with another tree."""
    new, atlas, additions = definite_tree(
        tree, old.atlas, options.FUSION.default, len(old.volumes), old.dividers, additions=old.additions
    )
    return posed(old.volumes, atlas, old.dividers, new, additions, run, old)


def saved_fit(problem: Problem) -> dict[str, np.ndarray]:
    """For `posed` to go on from. It is far smaller than the problem."""
    if problem.fit:
        return {**fit_arrays(problem.fit), "channels": np.array(problem.channels)}
    return {}


def divide_again(state: State, name: str, within: Volume) -> tuple[Segmentation, State]:
    """Share the voxels `within`, on the first scan's grid, among the leaves of one node.

    Of the other nodes, only its ancestors are divided, and only if they have changed. The new state remembers them.
    """
    problem = state.problem
    with stage("Segmenting the tree"):
        held = problem.voxels.read(problem.scans.grid.take_labels(within)) > 0
        solved, above = segment_node(state.tree, problem, state.dividers, name, held, state.solved)
    result = tree_segmentation(problem, solved)
    if problem.fit:
        result = with_notes(result, problem.fit)
    return result, replace(state, solved=above)


def posed(
    volumes: Sequence[Volume],
    atlas: AtlasModel | None,
    node_dividers: Mapping[str, Divider],
    tree: Tree,
    additions: Additions,
    run: Run,
    old: State | None = None,
    saved_fit: Mapping[str, np.ndarray] | None = None,
) -> State:
    """The problem that the tree poses on the scans, with as much of an earlier one as still holds."""
    channels, earlier = used_channels(tree, len(volumes)), len(run.warnings)
    if (
        old
        and (additions.cortex, additions.lesion_node) == (old.additions.cortex, old.additions.lesion_node)
        and channels == old.problem.channels
        and tree.align_channels == old.tree.align_channels
    ):
        if problem_key(tree) == problem_key(old.tree):
            run.warnings += old.fit_warnings
            return replace(old, tree=tree)
        if atlas and old.problem.fit and old.problem.quality:
            run.warnings += old.fit_warnings
            return replace(
                old, tree=tree, problem=atlas_problem(tree, old.problem.fit, old.problem.quality, channels), solved=None
            )
    with stage("Reading"):
        used = [volumes[n] for n in sorted({0, *channels})]
        scans = Scans.of(used, tree.align_channels, denoise=atlas is not None)
        if 0 not in channels:
            scans = scans.without_first()
    if (
        atlas
        and saved_fit
        and len(saved_fit["bias"]) == len(channels)
        and np.array_equal(saved_fit["channels"], channels)
    ):
        fit = restored_fit(atlas, additions.masked(scans), saved_fit)
        judged: tuple[Fit, Quality] | None = additions.added(fit, Quality.of(fit.estimate))
    else:
        judged = None
        if atlas:
            judged = additions.fit(atlas, scans)
    with stage("Placing the priors"):
        if judged:
            problem = atlas_problem(tree, *judged, channels)
        else:
            problem = prior_problem(tree, scans, channels)
    return State(volumes, atlas, node_dividers, tree, problem, run.warnings[earlier:], additions)
