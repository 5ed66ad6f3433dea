"""Parcellation along a tree."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from hierseg.api.atlases import AtlasLike, unwrapped
from hierseg.api.catalogue import check_options
from hierseg.api.documenting import documented
from hierseg.api.result import Result
from hierseg.core.run import Progress, Run, session, stage
from hierseg.io.images.volumes import Source
from hierseg.io.models.tree_file import tree_content
from hierseg.io.models.tree_seal import fingerprint, tree_text
from hierseg.methods.tree.classifiers import Classifier
from hierseg.methods.tree.rerun import segment_tree
from hierseg.methods.tree.summary import tree_segmentation
from hierseg.pipeline import options
from hierseg.pipeline.additions import Additions
from hierseg.pipeline.atlases import atlas_settings
from hierseg.pipeline.parcellation import State, first_state, next_state
from hierseg.pipeline.record import record
from hierseg.pipeline.scans import Sources
from hierseg.pipeline.trees import TreeLike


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
        settings = {"tree": state.tree.source, **state.additions.settings()}
        if state.atlas:
            settings = atlas_settings(state.atlas) | settings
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
        state = first_state(
            scans, tree, run, additions, unwrapped(atlas), fusion, atlas_weights, contrasts, classifiers
        )
        return Parcellation(state, run)
