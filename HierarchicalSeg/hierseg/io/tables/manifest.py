"""Manifests: a row for each subject, with paths relative to the manifest."""

import os
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hierseg.building.subject import Case
from hierseg.core.errors import InputError
from hierseg.core.labels import LabelTable
from hierseg.core.volume import Volume
from hierseg.io.files.checks import on_disk
from hierseg.io.files.text import read_table_text
from hierseg.io.images.tracings import read_tracing
from hierseg.io.images.volumes import read_scan
from hierseg.io.tables.spreadsheets import Row, parse_table


@dataclass(frozen=True)
class Entry:
    subject: str
    images: tuple[Path, ...]  # the columns image, image2, image3 and so on
    labels: Path | None
    columns: dict[str, str] = field(default_factory=dict)  # the manifest's other cells, under their own titles

    def traced(self, names: Mapping[int, str]) -> Volume:
        assert self.labels is not None
        return read_tracing(self.labels, names)

    def case(self, table: LabelTable) -> Case:
        return Case(
            self.subject, as_indices(self.traced(table.names), table), [read_scan(image) for image in self.images]
        )


def read_manifest(path: Path, required: str, missing_ok: bool = False) -> list[Entry]:
    """`required` is the column that every row must fill: "image" or "labels". A folder of training files will do too."""
    if required == "labels" and os.path.isdir(path):
        return _training_folder(path)
    rows = parse_table(read_table_text(path, "a manifest"), path, ("subject", required))
    if rows is None:
        raise InputError(path, f'no line names the columns "subject" and "{required}"', "Add that header")
    entries: dict[str, Entry] = {}
    for row in rows:
        subject = row.cells["subject"]
        for column in ("subject", required):
            if not row.cells[column]:
                raise InputError(path, f'line {row.line} has no "{column}"', "Fill it in, or remove the row")
        if subject in entries:
            raise InputError(path, f'line {row.line} repeats the subject "{subject}"', "Give each row its own name")
        channels = {int(m[1] or 1): name for name in row.cells if (m := re.fullmatch(r"image_?(\d?)", name))}
        images = tuple(_file(path, row, channels[n], missing_ok) for n in sorted(channels) if row.cells[channels[n]])
        tracing = None
        if required == "labels":
            tracing = _file(path, row, "labels", False)
        entries[subject] = Entry(subject, images, tracing, row.others("subject"))
    return list(entries.values())


def _training_folder(folder: Path) -> list[Entry]:
    """NAME_labels.nii.gz or NAME.seg.nrrd is a subject's tracing, and the other volumes named NAME or NAME_* its images."""
    volumes = {
        path: match[1] for path in sorted(folder.iterdir())
        if (match := re.fullmatch(r"([^.].*)\.(nii|nii\.gz|nrrd|nhdr|mha|mhd|mgz)", path.name, re.IGNORECASE))
    }  # fmt: skip
    traced = {
        p: m[1] for p, stem in volumes.items() if (m := re.fullmatch(r"(.+)[._ -](labels?|d?seg)", stem, re.IGNORECASE))
    }
    if not traced:
        raise InputError(
            folder,
            "the folder holds no label maps",
            "Name them NAME_labels.nii.gz or NAME.seg.nrrd, or give a manifest",
        )
    if len(set(traced.values())) < len(traced):
        raise InputError(folder, "a subject has two label maps", "Keep one, or give a manifest")

    def owner(stem: str) -> str:
        return max(
            (name for name in traced.values() if re.fullmatch(re.escape(name) + "([._ -].*)?", stem)),
            key=len,
            default="",
        )

    images = {path: owner(stem) for path, stem in volumes.items() if path not in traced}
    return [
        Entry(name, tuple(p for p, owner in images.items() if owner == name), path) for path, name in traced.items()
    ]


def _file(manifest: Path, row: Row, column: str, missing_ok: bool) -> Path:
    cell = row.cells[column]
    spellings = (cell, cell.replace("\\", "/"))
    for text in (unicodedata.normalize(form, text) for form in ("NFC", "NFD") for text in spellings):
        path = manifest.parent / os.path.expanduser(text.replace("\0", " "))
        if os.path.exists(on_disk(path)):
            return path
    if missing_ok:
        return path
    cause = f'line {row.line} (subject {row.cells["subject"]}) points to "{cell}", which does not exist'
    raise InputError(manifest, cause, "Correct the path, which is relative to the manifest")


def numbers_in(labels: Volume) -> np.ndarray:
    flat = labels.data.ravel(order="K")
    return np.unique(flat[np.append(True, flat[1:] != flat[:-1])])


def as_indices(labels: Volume, table: LabelTable) -> Volume:
    """A map whose numbers are all in the table, as indices in it."""
    ids = np.array([label.id for label in table])
    order = np.argsort(ids).astype(np.uint16)
    if ids.max() < 1 << 20:
        return labels.like(order[np.searchsorted(ids[order], np.arange(ids.max() + 1))][labels.data])
    return labels.like(order[np.searchsorted(ids[order], labels.data)])
