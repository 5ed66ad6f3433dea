"""Adapting a tree to a laboratory's tracings."""

from typing import Any

from hierseg.api.atlases import AtlasLike, unwrapped
from hierseg.api.documenting import documented
from hierseg.core.run import Progress, session
from hierseg.io.files.paths import PathLike
from hierseg.io.models.tree_file import tree_content
from hierseg.pipeline import options
from hierseg.pipeline.trees import TreeLike
from hierseg.study.tuning import tuned_tree


@documented
def tune_tree(
    manifest: PathLike,
    *,
    labels: PathLike | None = None,
    atlas: AtlasLike = None,
    tree: TreeLike = None,
    fusion: str = options.FUSION.default,
    atlas_weights: str = options.ATLAS_WEIGHTS.default,
    threads: int | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Find the tree whose results best match some traced scans: first its weights, then each node's influences.

    Scans that the atlas was built from make its priors look better than they are.

    Parameters
    ----------
    %(manifest)s
    labels : path, optional
        The tracings' label table, whose rows are matched to the atlas's labels by FreeSurfer number or by name. Without
        it, the tracings must use the atlas's numbers.
    %(options)s
    %(threads)s
    %(progress)s

    Returns
    -------
    dict
        The tree, for `parcellate` or `save_tree`.

    Raises
    ------
    %(input_error)s

    Examples
    --------
    >>> hierseg.save_tree(hierseg.tune_tree("traced.csv", labels="labels.tsv"), "tuned.json")
    """
    with session(threads, progress) as run:
        return tree_content(tuned_tree(manifest, labels, unwrapped(atlas), tree, fusion, atlas_weights, run))
