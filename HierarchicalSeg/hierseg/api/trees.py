"""Loading and saving trees."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hierseg.api.atlases import AtlasLike, unwrapped
from hierseg.api.documenting import documented
from hierseg.core.run import session
from hierseg.io.files.output import replacing
from hierseg.io.files.paths import PathLike
from hierseg.io.files.text import write_json
from hierseg.io.models.tree_file import tree_content
from hierseg.io.models.tree_seal import check_tree_target, seal
from hierseg.pipeline.trees import TreeLike, read_tree, tree_with_notes


@documented
def load_tree(tree: TreeLike = None, *, atlas: AtlasLike = None, cortex: bool = False) -> dict[str, Any]:
    """Read a tree, to edit and to pass to `parcellate`.

    Parameters
    ----------
    %(options)s

    Returns
    -------
    dict
        The values of its JSON file. Every leaf has its atlas labels by number.

    Raises
    ------
    %(input_error)s

    Examples
    --------
    >>> tree = hierseg.load_tree("tissues")
    """
    with session(1, None) as run:
        content, run.warnings[:] = tree_with_notes(tree, unwrapped(atlas), cortex)
    return content


@documented
def save_tree(tree: Mapping[str, Any] | PathLike, path: PathLike) -> None:
    """Write a tree as JSON.

    Parameters
    ----------
    tree : dict or path
        A tree's values, a tree's file, or an EMSegment task.
    path : path
        It may replace an earlier tree, and no other kind of file.

    Raises
    ------
    %(input_error)s

    Examples
    --------
    >>> hierseg.save_tree(hierseg.load_tree("tissues"), "tree.json")
    """
    target = Path(path)
    check_tree_target(target)
    content = tree_content(read_tree(tree), target.parent)
    with replacing(target) as staging:
        write_json({"comment": seal(content), **content}, staging)
