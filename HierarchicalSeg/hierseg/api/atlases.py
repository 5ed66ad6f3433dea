"""Building, loading and describing atlases."""

import os
import zipfile
import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from hierseg.api.catalogue import FUSION
from hierseg.api.session import PathLike, check_choice, session
from hierseg.atlas import model
from hierseg.building import build
from hierseg.building.subject import Case
from hierseg.core.errors import InputError
from hierseg.core.labels import LabelTable
from hierseg.core.result import Measured, Segmentation
from hierseg.core.run import Progress, advance, stage
from hierseg.core.volume import Volume, scaling, translation
from hierseg.fit.driver import fit_head
from hierseg.fit.model import Fit
from hierseg.fit.quality import Quality
from hierseg.fit.scans import Scans
from hierseg.io import resources
from hierseg.io.atlas_file import VERSION, read_atlas, write_atlas
from hierseg.io.label_tables import check_label_count, read_label_table
from hierseg.io.manifest import Entry, numbers_in, read_manifest
from hierseg.io.output import check_writable, replacing
from hierseg.io.volumes import read_scan
from hierseg.study.workers import spreading


class Atlas:
    """A probabilistic atlas, from `build_atlas` or `load_atlas`."""

    def __init__(self, atlas: model.Atlas) -> None:
        self._model = atlas

    @property
    def warnings(self) -> list[str]:
        """What the builder warned of."""
        return list(self._model.about.get("warnings", []))

    @property
    def names(self) -> dict[int, str]:
        """The name of each label that the atlas can give, by its number."""
        return self._model.table.names

    @property
    def info(self) -> dict[str, Any]:
        atlas = self._model
        return {
            **atlas.about,
            "format_version": VERSION,
            "fingerprint": self._fingerprint,
            "labels": len(self.names),
            "channels": atlas.intensities.label_mean.shape[1] if atlas.intensities else 0,
            "kept_scans": len(atlas.templates),
            "whole_head": atlas.whole_head,
            "grid": list(atlas.priors.shape),
            "spacing_mm": atlas.priors.spacing_mm,
        }

    @cached_property
    def _fingerprint(self) -> str:
        return f"{zlib.crc32(self._model.priors.shares.data, zlib.crc32(repr(self.names).encode())):08x}"

    def save(self, path: PathLike) -> None:
        """Write an .hsatlas file. It replaces an earlier atlas, and no other kind of file."""
        check_atlas_target(Path(path))
        with replacing(Path(path)) as staging:
            write_atlas(self._model, staging)

    def __repr__(self) -> str:
        return f"<hierseg.Atlas: {len(self.names)} labels>"


AtlasLike = Atlas | PathLike | None


def load_atlas(path: AtlasLike = None) -> Atlas:
    """Read an .hsatlas file; by default the shipped whole-head atlas."""
    if isinstance(path, Atlas):
        return path
    if path is None:
        return Atlas(replace(read_atlas(resources.shipped_atlas()), source="shipped"))
    return Atlas(read_atlas(Path(path)))


def atlas_to_fit(atlas: AtlasLike, fusion: str) -> Atlas:
    """The atlas, and its templates only if they are to vote."""
    check_choice("fusion", fusion, FUSION.choices)
    loaded = load_atlas(atlas)
    return Atlas(replace(loaded._model, templates=())) if fusion == "off" else loaded


def fitted(atlas: Atlas, scans: Scans) -> tuple[Fit, Quality]:
    """The judged fit of an atlas. The shipped one finds the brain for an atlas that knows no skull."""
    return fit_head(atlas._model, scans, whole_head=lambda: load_atlas()._model)


def atlas_picture(atlas: Atlas) -> Segmentation:
    """The likeliest labels in the atlas's own space, with each label's prior as a further map."""
    table, priors = atlas._model.table, atlas._model.priors
    affine = translation(-priors.extent_mm / 2) @ scaling(priors.spacing_mm)
    labels = Volume(table.numbers[priors.labels[..., 0]], affine)
    typical = [
        Measured(x, float(mm3), float(mm3), False)
        for x, mm3 in zip(table, atlas._model.typical_mm3, strict=True)
        if x.reported
    ]

    def prior(number: int) -> Volume:
        return labels.like(priors.dense(table.numbers == number))

    return Segmentation(
        labels, typical, None, labels, {}, {f"probability-{s.label.id}": partial(prior, s.label.id) for s in typical}
    )


def atlas_settings(atlas: Atlas) -> dict[str, str]:
    fusion = {"fusion": "patches"} if atlas._model.templates else {}
    return {"atlas": atlas._model.source, "atlas_fingerprint": atlas._fingerprint, **fusion}


def check_atlas_target(path: Path) -> None:
    check_writable(path.parent)
    if os.path.lexists(path) and not (path.is_file() and (path.stat().st_size == 0 or _is_atlas(path))):
        raise InputError(path, "it exists, and is not an atlas", "Move it, or choose another name")


def _is_atlas(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return "prior_shares.npy" in archive.namelist()
    except (zipfile.BadZipFile, OSError):
        return False


def build_atlas(
    manifest: PathLike,
    labels: PathLike,
    *,
    numbers: str = "table",
    mirror: bool = True,
    keep_scans: bool = True,
    credit: str = "",
    scheduler: str | None = None,
    workers: int | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Atlas:
    """Build an atlas from the label maps, and the images if there are any, that a manifest lists.

    `labels` is the label table. With numbers="freesurfer", results carry its `freesurfer_id` column and not its `id`.
    With `mirror`, each subject also counts left for right, if every one-sided label has its partner.
    With `keep_scans`, the atlas holds the subjects' own brains, for label fusion; without, only statistics.
    `credit` is kept in the atlas, to say whose tracings it comes from. With a Dask `scheduler`, or a number of
    local `workers`, the subjects are prepared and deformed there.
    """
    check_choice("numbers", numbers, ("table", "freesurfer"))
    with session(threads, progress) as run:
        entries, table = checked_training_set(Path(manifest).absolute(), Path(labels))
        final, renumbered = table.with_freesurfer_numbers() if numbers == "freesurfer" else (table, None)
        if not final.brain.any():
            remedy = "Fill in its freesurfer_id column" if numbers == "freesurfer" else "Give some another tissue"
            raise InputError(labels, "none of its labels would be reported as brain", remedy)
        with spreading(scheduler, workers, threads, len(entries)) as spread:
            cases = [partial(_case, entry, table, renumbered) for entry in entries]
            atlas = build.build_atlas(cases, final, mirror, keep_scans, credit, spread)
    return Atlas(replace(atlas, about=atlas.about | ({"warnings": run.warnings} if run.warnings else {})))


def _case(entry: Entry, table: LabelTable, renumbered: np.ndarray | None) -> Case:
    case = entry.case(table)
    return case if renumbered is None else replace(case, labels=case.labels.like(renumbered[case.labels.data]))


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
                shown = ", ".join(map(str, unknown[:8])) + (" and more" if len(unknown) > 8 else "")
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
