"""Parcellation along a tree."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hierseg.api import options
from hierseg.api.atlases import Atlas, AtlasLike, atlas_settings, atlas_to_fit, scans_for
from hierseg.api.catalogue import check_options
from hierseg.api.documenting import documented
from hierseg.api.preparing import Additions
from hierseg.api.result import Result
from hierseg.api.session import Sources, read_scans, record, session
from hierseg.api.trees import TreeLike, fingerprint, read_tree, tree_text
from hierseg.core.errors import InputError
from hierseg.core.result import Segmentation
from hierseg.core.run import Progress, Run, stage, warn
from hierseg.core.volume import Volume
from hierseg.fit.model import Fit
from hierseg.fit.quality import Quality
from hierseg.fit.saved import fit_arrays, restored_fit
from hierseg.fit.scans import Scans
from hierseg.io.tree_file import tree_content
from hierseg.io.volumes import Source
from hierseg.methods.finishing import with_notes
from hierseg.methods.tree.classifiers import Classifier, Divider, dividers
from hierseg.methods.tree.derive import derive_tree
from hierseg.methods.tree.descend import Solved, segment_node, segment_tree
from hierseg.methods.tree.problem import Problem, atlas_problem, prior_problem, problem_key
from hierseg.methods.tree.resolve import check_run, resolve, used_channels
from hierseg.methods.tree.spec import Tree
from hierseg.methods.tree.summary import tree_segmentation


@dataclass(frozen=True, eq=False)
class State:
    """What a parcellation keeps, so that a changed tree costs little."""

    volumes: Sequence[Volume]
    atlas: Atlas | None
    dividers: Mapping[str, Divider]
    tree: Tree
    problem: Problem
    fit_warnings: list[str]
    additions: Additions
    solved: Solved | None = None


class Parcellation(Result):
    """What `parcellate` returns. It is a `Result` that can be run again quickly with a changed tree.

    Examples
    --------
    >>> result = hierseg.parcellate("T1.nii.gz", tree="tissues")
    >>> tree = result.tree
    >>> tree["root"]["mrf_strength"] = 0.6
    >>> smoother = result.rerun(tree)
    """

    def __init__(self, state: State, run: Run) -> None:
        with stage("Segmenting the tree"):
            solved = segment_tree(state.tree, state.problem, state.dividers, state.solved)
        segmentation = state.additions.finished(tree_segmentation(state.problem, solved), state.problem.fit)
        self._state = replace(state, solved=solved)
        settings = {
            **(atlas_settings(state.atlas) if state.atlas else {}),
            "tree": state.tree.source,
            **state.additions.settings(),
        }
        settings["tree_fingerprint"] = fingerprint(self.tree)
        super().__init__(
            segmentation, record("parcellate", state.volumes, settings, run), {"tree.json": tree_text(self.tree)}
        )

    @property
    def tree(self) -> dict[str, Any]:
        """The tree that was used, as values to edit and pass to `rerun`."""
        return tree_content(self._state.tree)

    @documented
    def rerun(self, tree: TreeLike, *, threads: int | None = None, progress: Progress | None = None) -> "Parcellation":
        """Parcellate the same scans along another tree.

        The atlas is not fitted again, and only the nodes that changed and those below them are divided again.

        Parameters
        ----------
        tree : str, path or dict
            Usually the values of `tree`, after you have edited them.
        %(threads)s
        %(progress)s

        Returns
        -------
        Parcellation
            A new result. This one stays as it is.

        Raises
        ------
        %(input_error)s
        """
        with session(threads, progress) as run:
            return Parcellation(next_state(self._state, tree, run), run)


@documented
def parcellate(
    scans: Sources,
    *,
    atlas: AtlasLike = None,
    tree: TreeLike = None,
    fusion: str = options.FUSION.default,
    atlas_weights: str = options.ATLAS_WEIGHTS.default,
    contrasts: str | None = None,
    intensity_model: str = options.INTENSITY_MODEL.default,
    cortex: bool = False,
    surfaces: bool = False,
    lesions: bool = False,
    lesion_threshold: float = options.LESION_THRESHOLD.default,
    exclude: Source | None = None,
    classifiers: Mapping[str, Classifier] | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Parcellation:
    """Parcellate a head along a tree of structures, by the hierarchical EM of Pohl et al. (2007).

    A tree that names cortical regions implies `cortex`. With atlas_weights="off", no leaf's `atlas_weight` applies
    either.

    Parameters
    ----------
    %(scans)s
    %(options)s
    classifiers : dict, optional
        Functions of a `NodeTask`, by the names that the tree's nodes use for them.
    %(threads)s
    %(progress)s

    Returns
    -------
    Parcellation
        A `Result` that can be rerun with another tree.

    Raises
    ------
    %(input_error)s

    References
    ----------
    %(pohl)s

    Examples
    --------
    >>> hierseg.parcellate("T1.nii.gz", tree="pohl").save("out")
    """
    check_options(locals())
    with session(threads, progress) as run:
        additions = Additions.of(cortex, lesions, lesion_threshold, exclude, intensity_model, surfaces)
        state = first_state(scans, tree, run, additions, atlas, fusion, atlas_weights, contrasts, classifiers)
        return Parcellation(state, run)


def first_state(
    scans: Sources,
    tree: TreeLike,
    run: Run,
    additions: Additions,
    atlas: AtlasLike = None,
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
    return {**fit_arrays(problem.fit), "channels": np.array(problem.channels)} if problem.fit else {}


def divide_again(state: State, name: str, within: Volume) -> tuple[Segmentation, State]:
    """Share the voxels `within`, on the first scan's grid, among the leaves of one node.

    Of the other nodes, only its ancestors are divided, and only if they have changed. The new state remembers them.
    """
    problem = state.problem
    with stage("Segmenting the tree"):
        held = problem.voxels.read(problem.scans.grid.take_labels(within)) > 0
        solved, above = segment_node(state.tree, problem, state.dividers, name, held, state.solved)
    result = tree_segmentation(problem, solved)
    return with_notes(result, problem.fit) if problem.fit else result, replace(state, solved=above)


def definite_tree(
    tree: TreeLike,
    atlas: AtlasLike,
    fusion: str,
    channels: int,
    node_dividers: Mapping[str, Divider],
    atlas_weights: str = options.ATLAS_WEIGHTS.default,
    additions: Additions | None = None,
) -> tuple[Tree, Atlas | None, Additions]:
    additions = additions or Additions()
    read = None if tree is None else read_tree(tree)
    if read and not read.uses_atlas:
        if atlas is not None:
            warn(f"The atlas was not used, since every leaf of {read.source} brings its own prior.")
        if additions.lesions or additions.mask:
            raise InputError(
                read.source, "its leaves bring their own priors", "Do without lesions and an excluded region"
            )
        definite, loaded, additions = resolve(read, None), None, Additions()
    else:
        loaded = atlas_to_fit(atlas, fusion, atlas_weights)
        definite, additions = resolved_tree(read, loaded, additions)
    check_run(definite, channels, list(node_dividers))
    for note in definite.notes:
        warn(note)
    return definite, loaded, additions


def resolved_tree(read: Tree | None, atlas: Atlas, additions: Additions) -> tuple[Tree, Additions]:
    """The tree with the atlas's labels in its leaves, and the additions that it asks for."""
    if read and atlas._unweighted:
        read = replace(read, root=read.root.with_leaves(lambda leaf: replace(leaf, atlas_weight=None)))
    additions = additions.for_tree(read, atlas)
    table = additions.table(atlas)
    definite = resolve(read or derive_tree(table), table)
    return definite, additions.with_lesion_node(definite)


def posed(
    volumes: Sequence[Volume],
    atlas: Atlas | None,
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
        scans = (
            scans_for(atlas, used, tree.align_channels) if atlas else Scans.of(used, tree.align_channels, denoise=False)
        )
        scans = scans if 0 in channels else scans.without_first()
    if (
        atlas
        and saved_fit
        and len(saved_fit["bias"]) == len(channels)
        and np.array_equal(saved_fit["channels"], channels)
    ):
        fit = restored_fit(atlas._model, additions.masked(scans), saved_fit)
        judged: tuple[Fit, Quality] | None = additions.added(fit, Quality.of(fit.estimate))
    else:
        judged = additions.fit(atlas, scans) if atlas else None
    with stage("Placing the priors"):
        problem = atlas_problem(tree, *judged, channels) if judged else prior_problem(tree, scans, channels)
    return State(volumes, atlas, node_dividers, tree, problem, run.warnings[earlier:], additions)
