"""How well the volumes follow the experts' across the people of oasis/test.csv. A second scan of a person is left out.

    volumes.py WORK NAME=PATTERN ...

Each PATTERN is the path of one program's label maps, with {} for the subject, as in "SAMSEG=samseg/{}/seg.mgz". With
NAME=shipped or NAME=FILE.hsatlas, the scans are labelled here. The peers' volumes in peer_volumes.json are always shown.
Left and right are summed. The slope is that of the program's volume on the experts', so 1 is right.
"""

import argparse
import csv
import json
from pathlib import Path

import numpy as np
from common import SHARED, score
from scipy import stats

import hierseg
from hierseg.io.volumes import read_labels

OASIS = SHARED / "data/oasis"
PEER_VOLUMES = Path(__file__).with_name("peer_volumes.json")
Volumes = dict[str, list[float]]  # cubic millimetres by structure, for each person


def volumes(paths: list[Path], oasis_numbers: bool) -> Volumes:
    found: Volumes = {}
    for path in paths:
        labels = read_labels(path)
        numbers = labels.data.astype(int)
        counts = np.bincount((score.oasis_to_freesurfer(numbers) if oasis_numbers else numbers).ravel(), minlength=100)
        for name, pair in score.PAIRS.items():
            found.setdefault(name, []).append(round(float(counts[list(pair)].sum() * labels.voxel_mm3), 1))
    return found


def labelled(scans: list[Path], atlas: str | None, folder: Path) -> list[Path]:
    for scan in scans:
        if not (folder / scan.name).exists():
            hierseg.label(scan, atlas=atlas).save(folder / scan.name)
    return [folder / scan.name / "labels.nii.gz" for scan in scans]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("work", type=Path)
    parser.add_argument("programs", nargs="+", metavar="NAME=PATTERN")
    options = parser.parse_args()
    with (OASIS / "test.csv").open() as file:
        people = [row for row in csv.DictReader(file) if not row["rescan_of"]]
    programs: dict[str, Volumes] = {}
    for name, _, source in (text.partition("=") for text in options.programs):
        trained = source.endswith(".hsatlas")
        if trained or source == "shipped":
            paths = labelled([OASIS / row["image"] for row in people], source if trained else None, options.work / name)
        else:
            paths = [Path(source.format(row["subject"])) for row in people]
        programs[name] = volumes(paths, trained)
    options.work.mkdir(parents=True, exist_ok=True)
    (options.work / "volumes.json").write_text(json.dumps(programs))
    programs |= json.loads(PEER_VOLUMES.read_text())
    print("| Structure |", " | ".join(f"{name}: r, slope" for name in programs), "|")
    for structure, traced in volumes([OASIS / row["labels"] for row in people], True).items():
        lines = [stats.linregress(traced, found[structure]) for found in programs.values()]
        print(f"| {structure} |", " | ".join(f"{line.rvalue:.2f}, {line.slope:.2f}" for line in lines), "|")


if __name__ == "__main__":
    main()
