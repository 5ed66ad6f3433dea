"""A BIDS folder's anatomical scans, and results as BIDS derivatives."""

import re
import shutil
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from hierseg.core.errors import InputError, listed
from hierseg.core.run import warn
from hierseg.core.version import __version__
from hierseg.io.files.output import replacing
from hierseg.io.files.text import read_json, read_text, write_json
from hierseg.io.tables.manifest import Entry
from hierseg.io.tables.spreadsheets import NOT_KNOWN, column_key, parse_table, print_table

_CONTRASTS = ("T1w", "UNIT1", "T2w", "FLAIR", "PDw")
_DESCRIPTION = "dataset_description.json"
_OWN_COLUMNS = ("subject", "participant_id", "session", "contrast")


@dataclass(frozen=True)
class Selection:
    """Which scans to take. Labels may have their prefix or not, and none means all."""

    participants: Sequence[str] = ()
    sessions: Sequence[str] = ()
    acquisitions: Sequence[str] = ()
    channels: Sequence[str] = ()  # the contrasts that a session's scan gets as further channels

    @property
    def wanted(self) -> dict[str, list[str]]:
        given = {"sub": self.participants, "ses": self.sessions, "acq": self.acquisitions}
        labels = {key: [value] if isinstance(value, str) else value for key, value in given.items()}
        return {
            key: [str(label).removeprefix(f"{key}-") for label in values] for key, values in labels.items() if values
        }


@dataclass(frozen=True)
class _Scan:
    path: Path
    entities: dict[str, str]
    contrast: str

    @property
    def name(self) -> str:
        return "_".join(f"{key}-{value}" for key, value in self.entities.items() if key != "desc")


def read_bids(folder: Path, selection: Selection) -> list[Entry]:
    """One entry for each T1w scan; for a session that has none, for each scan of the next best contrast."""
    subjects = sorted(path for path in folder.glob("sub-*") if path.is_dir())
    people, wanted = _by_label(folder / "participants.tsv", "participant_id", "sub", subjects), selection.wanted
    seen: dict[str, set[str]] = {"sub": {folder.name[4:] for folder in subjects}, "ses": set(), "acq": set()}
    entries: list[Entry] = []
    for subject in (folder for folder in subjects if folder.name[4:] in wanted.get("sub", [folder.name[4:]])):
        before = len(entries)
        visits = _by_label(subject / f"{subject.name}_sessions.tsv", "session_id", "ses", list(subject.glob("ses-*")))
        for anatomy in sorted([*subject.glob("anat"), *subject.glob("ses-*/anat")]):
            scans = _scans(anatomy)
            session = ""
            if anatomy.parent != subject:
                session = anatomy.parent.name
            seen["ses"].add(session[4:])
            seen["acq"] |= {scan.entities.get("acq", "") for scan in scans}
            if session[4:] not in wanted.get("ses", [session[4:]]):
                continue
            usable = [file for file in scans if "acq" not in wanted or file.entities.get("acq") in wanted["acq"]]
            for scan in next(
                filter(None, ([x for x in usable if x.contrast == contrast] for contrast in _CONTRASTS)), []
            ):
                columns = {"participant_id": subject.name}
                if session:
                    columns["session"] = session
                columns["contrast"] = scan.contrast
                columns |= _merged(people.get(subject.name, {}), visits.get(session, {}))
                entries.append(
                    Entry(scan.name, (scan.path, *_channels(scan, scans, selection.channels)), None, columns)
                )
        if len(entries) == before and not wanted.keys() - {"sub"}:
            warn(f"{subject} holds no anatomical scan, and was left out.")
    for key, labels in wanted.items():
        if unknown := [label for label in labels if label not in seen[key]]:
            if seen[key] - {""}:
                remedy = f"Use some of {listed(sorted(seen[key] - {''}), 10)}"
            else:
                remedy = "Leave that filter out"
            raise InputError(folder, f"it holds no {key}-{unknown[0]}", remedy)
    if not entries:
        cause = "it holds no sub-*/anat scans"
        if wanted:
            cause += " that the filters allow"
        raise InputError(folder, cause, "Give a BIDS folder or a manifest")
    name, times = Counter(entry.subject for entry in entries).most_common(1)[0]
    if times > 1:
        raise InputError(folder, f"the scan {name} is there twice", "Keep one")
    return entries


def _scans(anatomy: Path) -> list[_Scan]:
    """The magnitude images in their own space. Of several versions that a pipeline wrote, the plain or preprocessed one."""
    found: dict[tuple[str, str], list[_Scan]] = {}
    for path in sorted(anatomy.glob("sub-*")):
        if match := re.fullmatch(r"((?:[a-zA-Z]+-[^_.]+_)+)(\w+)\.nii(\.gz)?", path.name):
            scan = _Scan(path, dict(pair.split("-", 1) for pair in match[1].split("_")[:-1]), match[2])
            if scan.entities.get("part", "mag") == "mag" and not scan.entities.keys() & {"space", "res"}:
                found.setdefault((scan.name, scan.contrast), []).append(scan)
    chosen = []
    for versions in found.values():
        best = min(versions, key=lambda x: ("desc" in x.entities, x.entities.get("desc") != "preproc")).entities
        chosen += [version for version in versions if version.entities == best]
    return chosen


def _channels(first: _Scan, scans: Sequence[_Scan], contrasts: Sequence[str]) -> Iterator[Path]:
    """For each contrast, the session's scan whose name is most like the first's."""
    for contrast in (label for label in contrasts if label != first.contrast):
        if alike := [scan for scan in scans if scan.contrast == contrast]:
            yield max(alike, key=lambda scan: len(scan.entities.items() & first.entities.items())).path
        else:
            warn(f"{first.name} has no {contrast} scan, and was labelled without it. Its volumes will differ a little.")


def _merged(person: Mapping[str, str], visit: Mapping[str, str]) -> dict[str, str]:
    """The session's values win. No table's column takes the place of the scan's own identity."""
    titles = {column_key(title): title for title in (*visit, *person)}
    cells = dict(person) | {titles[column_key(t)]: cell for t, cell in visit.items() if cell.lower() not in NOT_KNOWN}
    return {f"{title} (table)" if column_key(title) in _OWN_COLUMNS else title: cell for title, cell in cells.items()}


def _by_label(path: Path, column: str, prefix: str, folders: Sequence[Path]) -> dict[str, dict[str, str]]:
    """The other cells of a participants' or a sessions' table, by the name of each row's folder."""
    if not path.exists():
        return {}
    rows = parse_table(read_text(path, "a BIDS table"), path, (column,))
    if rows is None:
        raise InputError(path, f'it has no column "{column}"', "Add it")
    found: dict[str, dict[str, str]] = {}
    for row in rows:
        name = f"{prefix}-" + row.cells[column].removeprefix(f"{prefix}-")
        if name in found:
            raise InputError(path, f"line {row.line} repeats {name}", "Keep one row for each")
        found[name] = row.others(column)
    names = {folder.name for folder in folders}
    if unmatched := [name for name in found if name not in names]:
        warn(f"These rows of {path} match no folder, and were not used: {listed(unmatched)}.")
    if unlisted := sorted(names - set(found)):
        warn(f"{path} has no row for {listed(unlisted)}.")
    return found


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
        print_table(({"index": number, "name": suffix} for number, suffix in names.items()), file, "\t")


def remove_derivative(result: Path, name: str) -> None:
    """Of a scan that has failed since. Its earlier labels stay among its usual files."""
    for ending in ("nii.gz", "tsv"):
        (result.parent / f"{name}_desc-hierseg_dseg.{ending}").unlink(missing_ok=True)


def describe_derivatives(root: Path) -> None:
    path, by = root / _DESCRIPTION, [{"Name": "hierseg", "Version": __version__}]
    if path.exists() and '"hierseg"' not in str(read_json(path, "a description")).replace("'", '"'):
        raise InputError(root, "it is another BIDS dataset", "Choose a new folder, such as derivatives/hierseg")
    with replacing(path) as staging:
        write_json({"Name": "hierseg", "BIDSVersion": "1.9.0", "DatasetType": "derivative", "GeneratedBy": by}, staging)
    sidecar = root / "desc-hierseg_dseg.json"
    with replacing(sidecar) as staging:
        write_json(
            {"Description": "Labels computed by hierseg, on the grid of the scan.", "SkullStripped": False}, staging
        )
    with replacing(root / ".bidsignore") as staging:
        staging.write_text("*_hierseg\n**/*_hierseg/**\n*.csv\nqc.html\nrun.json\n")
