"""A BIDS folder's anatomical scans, and results as BIDS derivatives."""

import re
import shutil
from collections.abc import Mapping
from pathlib import Path

from hierseg.core.errors import InputError
from hierseg.core.run import warn
from hierseg.core.version import __version__
from hierseg.io.manifest import Entry
from hierseg.io.output import replacing
from hierseg.io.tables import parse_table, print_table
from hierseg.io.text import read_json, read_text, write_json

_CONTRASTS = ("T1w", "T2w", "FLAIR", "PDw")
_DESCRIPTION = "dataset_description.json"


def read_bids(folder: Path) -> list[Entry]:
    """One entry for each T1w scan; for a session that has none, for each scan of the next best contrast."""
    people = _participants(folder / "participants.tsv")
    entries: list[Entry] = []
    for subject in sorted(path for path in folder.glob("sub-*") if path.is_dir()):
        before = len(entries)
        for anatomy in sorted([*subject.glob("anat"), *subject.glob("ses-*/anat")]):
            files = sorted(
                path for path in anatomy.glob("sub-*") if not re.search("_part-(phase|real|imag)_", path.name)
            )
            by_contrast = (
                [path for path in files if re.search(rf"_{contrast}\.nii(\.gz)?$", path.name)]
                for contrast in _CONTRASTS
            )
            for path in next(filter(None, by_contrast), []):
                name, _, contrast = path.name.split(".")[0].rpartition("_")
                session = {"session": anatomy.parent.name} if anatomy.parent != subject else {}
                columns = {
                    "participant_id": subject.name,
                    **session,
                    "contrast": contrast,
                    **people.get(subject.name, {}),
                }
                entries.append(Entry(name, (path,), None, columns))
        if len(entries) == before:
            warn(f"{subject} holds no anatomical scan, and was left out.")
    if not entries:
        raise InputError(folder, "it holds no sub-*/anat scans", "Give a BIDS folder or a manifest")
    if len({entry.subject for entry in entries}) < len(entries):
        raise InputError(folder, "a scan is there twice, as .nii and as .nii.gz", "Keep one")
    return entries


def _participants(path: Path) -> dict[str, dict[str, str]]:
    if not path.exists():
        return {}
    rows = parse_table(read_text(path, "a table of participants"), path, ("participant_id",))
    if rows is None:
        raise InputError(path, 'it has no column "participant_id"', "Add it")
    people: dict[str, dict[str, str]] = {}
    for row in rows:
        name = "sub-" + row.cells["participant_id"].removeprefix("sub-")
        if name in people:
            raise InputError(path, f"line {row.line} repeats {name}", "Keep one row for each participant")
        people[name] = row.others("participant_id")
    return people


def derivative_folder(root: Path, entry: Entry) -> Path:
    """Where the BIDS files of a scan go. Its usual files lie in a folder there."""
    return root.joinpath(entry.columns["participant_id"], entry.columns.get("session", ""), "anat")


def write_derivative(result: Path, name: str, names: Mapping[int, str]) -> None:
    with replacing(result.parent / f"{name}_desc-hierseg_dseg.nii.gz") as staging:
        shutil.copyfile(result / "labels.nii.gz", staging)
    with (
        replacing(result.parent / f"{name}_desc-hierseg_dseg.tsv") as staging,
        staging.open("w", encoding="utf-8", newline="") as file,
    ):
        print_table(({"index": number, "name": own} for number, own in names.items()), file, "\t")


def describe_derivatives(root: Path) -> None:
    path, by = root / _DESCRIPTION, [{"Name": "hierseg", "Version": __version__}]
    if path.exists() and '"hierseg"' not in str(read_json(path, "a description")).replace("'", '"'):
        raise InputError(root, "it is another BIDS dataset", "Choose a new folder, such as derivatives/hierseg")
    with replacing(path) as staging:
        write_json({"Name": "hierseg", "BIDSVersion": "1.9.0", "DatasetType": "derivative", "GeneratedBy": by}, staging)
    with replacing(root / ".bidsignore") as staging:
        staging.write_text("*_hierseg\n*.csv\nqc.html\nrun.json\n")
