"""A training set: checking it, and making its cases ready for the builder."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from hierseg.building.renumbering import Renumbering
from hierseg.building.subject import Case
from hierseg.building.supplied import is_partial, with_supplied_labels, with_supplied_table
from hierseg.core.errors import InputError, NoHeadError
from hierseg.core.labels import LabelTable
from hierseg.core.run import advance, collected_warnings, stage, warn
from hierseg.core.volume import Volume
from hierseg.fit.driver import fit_head
from hierseg.fit.scans import Scans
from hierseg.io.images.volumes import read_scan
from hierseg.io.models.shipped_atlas import shipped_atlas
from hierseg.io.tables.label_tables import check_label_count, read_label_table
from hierseg.io.tables.manifest import Entry, numbers_in, read_manifest
from hierseg.methods.mrf.labeller import label_voxels


def checked_training_set(manifest: Path, labels: Path) -> tuple[Sequence[Entry], LabelTable]:
    """Read every file once, so that a fault shows before the long work. The table keeps the labels in use."""
    entries, listed = read_manifest(manifest, "labels"), read_label_table(labels)
    known, used = {0, *(label.id for label in listed)}, set()
    with stage("Checking the training set"):
        for number, entry in enumerate(entries):
            if len(entry.images) != len(entries[0].images):
                cause = (
                    f"subject {entry.subject} has {len(entry.images)} images, and the first {len(entries[0].images)}"
                )
                raise InputError(manifest, cause, "Give every subject the same contrasts, or none")
            found = set(numbers_in(entry.traced({label.id: label.name for label in listed})).tolist())
            if unknown := sorted(found - known):
                more = ""
                if len(unknown) > 8:
                    more = " and more"
                shown = ", ".join(map(str, unknown[:8])) + more
                raise InputError(
                    entry.labels, f"it holds the label {shown}, which {labels} does not list", "Add it there"
                )
            if found <= {0}:
                raise InputError(entry.labels, "it holds no labels", "Give the label map that belongs to this subject")
            used |= found
            for image in entry.images:
                read_scan(image)
            advance((number + 1) / len(entries))
    paired = {label.plain_name for label in listed if label.id in used and label.side}
    kept = [label for label in listed if label.id in used or (label.side and label.plain_name in paired)]
    check_label_count(labels, len(kept))
    name, times = Counter(label.name for label in kept).most_common(1)[0]
    if times > 1:
        raise InputError(labels, f'{times} labels have the name "{name}"', "Give each its own")
    return entries, LabelTable(kept)


def training_cases(
    entries: Sequence[Entry], table: LabelTable, final: LabelTable, renumbering: Renumbering | None = None
) -> tuple[list[Callable[[], Case]], LabelTable]:
    """A loader for each case, and the table that the cases' labels index. `renumbering` leads from `table` to `final`."""
    loaders: list[Callable[[], Case]] = [partial(_case, entry, table, renumbering) for entry in entries]
    first = loaders[0]()
    if not is_partial(first, final):
        return loaders, final
    if not first.images:
        warn(
            "The label maps show only a part of the brain, and there are no images from which to learn the rest. Such "
            'an atlas finds its structures poorly in a whole head. Add the column "image" to the manifest.'
        )
        return loaders, final
    with stage("Labelling what was not traced"):
        try:
            anatomy = _anatomy(first)
        except NoHeadError:  # not a human head: the tracings stand alone
            return loaders, final
    whole = with_supplied_table(final, first.labels, shipped_atlas().table, anatomy)
    return [partial(_supplied_case, load, whole) for load in loaders], whole


def _case(entry: Entry, table: LabelTable, renumbering: Renumbering | None) -> Case:
    case = entry.case(table)
    if renumbering is None:
        return case
    return replace(case, labels=renumbering.applied(case.labels))


def _anatomy(case: Case) -> Volume:
    """The shipped atlas's label numbers on the case's first image, with 0 where that shows nothing."""
    atlas = shipped_atlas()
    with collected_warnings() as warnings:
        fit, quality = fit_head(atlas, Scans.of(case.images))
    if quality.doubtful:
        warn(f"Subject {case.name}: {warnings[0]}")
    numbers = atlas.table.numbers[label_voxels(fit, "anisotropic")[0]]
    return fit.scans.painted(fit.voxels, numbers * ~np.isnan(fit.corrected[:, 0]))


def _supplied_case(load: Callable[[], Case], whole: LabelTable) -> Case:
    case = load()
    return replace(case, labels=with_supplied_labels(case.labels, _anatomy(case), whole))
