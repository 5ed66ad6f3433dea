"""The calls to the public functions that a batch's worker makes."""

import logging
import os
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from hierseg.api.atlases import Atlas, load_atlas
from hierseg.api.catalogue import METHODS
from hierseg.api.norms import with_norms
from hierseg.api.result import Result
from hierseg.api.visits import visits as label_together
from hierseg.core.errors import InputError
from hierseg.io.files.paths import PathLike
from hierseg.methods.tree.spec import Tree
from hierseg.pipeline.trees import read_tree
from hierseg.report.pictures import png, thumbnail
from hierseg.study.batch.columns import age_and_sex
from hierseg.study.batch.job import Order


def label_and_save(
    method: str, options: dict[str, Any], also: Sequence[str], norms: PathLike | None, settings: str, order: Order
) -> None:
    """`settings` changes whenever a result would."""
    logging.getLogger("hierseg").setLevel(logging.ERROR)  # the coordinator tells of the warnings
    options = _with_files_read(method, options, settings)
    if order.change:
        together = label_together(
            [entry.images for entry in order.entries], years=order.years, threads=order.threads, **options
        )
        results = together.results
    else:
        results = [METHODS[method].run(order.entries[0].images, threads=order.threads, **options)]
    for result, entry, place in zip(results, order.entries, order.places, strict=True):
        if norms:
            result = _scored(result, norms, age_and_sex(entry))
        result._record["batch_key"] = order.key
        result._files["thumbnail.png"] = png(thumbnail(result._segmentation))
        result.save(place, also)
    if order.change:
        together._save_change(order.change, [os.path.relpath(place, order.change) for place in order.places])


def _scored(result: Result, norms: PathLike, person: dict[str, Any]) -> Result:
    """Labels are not thrown away for norms that turn out not to fit them."""
    try:
        return with_norms(result, norms, **person)
    except InputError as error:
        result._record["warnings"].append(f"There are no z-scores. {error}")
        return result


def _with_files_read(method: str, options: dict[str, Any], settings: str) -> dict[str, Any]:
    """The options with the atlas and the tree in memory, so that a worker reads them once for all its scans."""
    options, takes = dict(options), {option.name for option in METHODS[method].options}
    if isinstance(options.get("tree"), str):
        options["tree"] = _kept_tree(options["tree"], settings)
    if "atlas" in options or ("atlas" in takes and getattr(options.get("tree"), "uses_atlas", True)):
        options["atlas"] = _kept_atlas(options.get("atlas"), settings)
    return options


@lru_cache(1)
def _kept_atlas(path: str | None, _settings: str) -> Atlas:
    return load_atlas(path)


@lru_cache(1)
def _kept_tree(path: str, _settings: str) -> Tree:
    return read_tree(path)
