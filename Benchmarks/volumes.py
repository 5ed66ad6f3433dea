"""Whether the volumes follow the brain, and not the picture.

    volumes.py steadiness WORK    five real heads of 1 mm, whose pictures are changed in seven ways
    volumes.py unseen WORK        the first three of those ways, for the eight test people of oasis/
    volumes.py thresholds WORK    the five heads, with `tissue` and `exterior`
    volumes.py sensitivity WORK   known losses in four heads, each scan labelled alone
    volumes.py validity WORK      against the experts across the 23 people of oasis/, and against age in ageing/people.csv

WORK keeps each scan's volumes, so a run can be resumed. Left and right are summed. The method's options are given as in
--option intensity_model=gaussian. The peers' volumes in peer_volumes.json are shown beside ours where there are any.
"""

import argparse
import csv
import json
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import spoiled
from common import score
from known_change import changed_pair
from scipy import stats
from spoiled import Head
from varied_heads import DATA, labelled_heads, real_head

import hierseg
from hierseg.core.volume import Volume, bounding_box
from hierseg.io.images.volumes import read_labels

Row = dict[str, Any]
PEER_VOLUMES = Path(__file__).with_name("peer_volumes.json")
PICTURES: dict[str, Callable[[Head], Head]] = {
    "Noise of 6%": lambda head: spoiled.noisy(head, 0.06, np.random.default_rng(0)),
    "Blur of 0.7 mm": partial(spoiled.blurred, mm=0.7),
    "Voxels of 1.5 mm": partial(spoiled.resized, mm=1.5),
    "Power 0.7": partial(spoiled.curved, power=0.7),
    "Power 1.4": partial(spoiled.curved, power=1.4),
    "Turned": partial(spoiled.turned, degrees=(10, -4, 6)),
    "Stripped": spoiled.stripped,
}
BY_THRESHOLDS = ("CSF", "Grey matter", "White matter", "Cerebral exterior")
LOSSES = {
    "hippocampus": -0.15,
    "amygdala": -0.15,
    "thalamus": -0.08,
    "putamen": -0.1,
    "cortex": -0.05,
    "ventricle": 0.2,
}


@dataclass(frozen=True)
class Study:
    work: Path
    method: str
    column: str
    options: dict[str, str]

    def kept(self, name: str, measure: Callable[[], Row]) -> Row:
        path = self.work / f"{name}.json"
        if not path.exists():
            path.write_text(json.dumps(measure()))
        return dict(json.loads(path.read_text()))

    def labelled(self, scan: Volume | Path) -> Row:
        """Both kinds of volume for each structure, and the run's judgement of itself."""
        result = getattr(hierseg, self.method)(scan, **self.options)
        rows, row = result.tables["volumes.csv"], dict(result._segmentation.quality)
        renumbered = 207 in {x["id"] for x in rows}  # an atlas trained on oasis/
        if renumbered:
            wholes = {int(x["id"]): int(x["freesurfer_id"].split("|")[0]) for x in score.OASIS}
        else:
            wholes = {}
        for column in ("volume_mm3", "partial_volume_mm3"):
            row[column] = {
                name: sum(x[column] for x in rows if wholes.get(x["id"], x["id"]) in pair)
                for name, pair in score.PAIRS.items()
            }
        return row

    def volumes(self, row: Row) -> np.ndarray:
        return np.array([row[self.column][name] for name in score.PAIRS])

    def of_picture(self, title: str, scan: Callable[[], Volume]) -> np.ndarray:
        return self.volumes(self.kept(title, lambda: self.labelled(scan())))


def print_table(titles: Iterable[str], columns: Iterable[Sequence[str]], names: Iterable[str] = score.PAIRS) -> None:
    for cells in (["Structure", *titles], *zip(names, *columns, strict=True)):
        print("|", " | ".join(cells), "|")


def fine_heads() -> list[tuple[Path, Path]]:
    """The whole heads with voxels of 1 mm or less. None of them was used to train the classifier."""
    return labelled_heads()[19:24]


def first_scans(table: Path) -> list[Row]:
    with table.open() as file:
        return [row for row in csv.DictReader(file) if not row.get("rescan_of")]


def print_changes(
    volumes: Callable[[str, Callable[[], Volume]], np.ndarray],
    names: Iterable[str],
    heads: Iterable[tuple[Path, Path]],
    pictures: Collection[str],
) -> None:
    """`volumes` measures the structures with these names. It gets a picture's title, and a function that makes it."""

    def scan(pair: tuple[Path, Path], picture: str) -> Volume:
        head = real_head(*pair)
        if picture in PICTURES:
            head = PICTURES[picture](head)
        return Volume(head.values, head.affine)

    changes = []
    for pair in heads:
        plain, *others = (
            volumes(f"{pair[0].parent.name} {pair[0].name} {x}", partial(scan, pair, x))
            for x in ("As it is", *pictures)
        )
        changes.append(100 * (np.array(others) / plain - 1))
    means, largest = np.mean(changes, axis=0), np.abs(changes).max(axis=0)
    print("The mean change in per cent, and in brackets the largest change of any head.")
    cells = [[f"{a:+.1f} ({b:.1f})" for a, b in zip(*x, strict=True)] for x in zip(means, largest, strict=True)]
    print_table(pictures, cells, names)


def steadiness(study: Study) -> None:
    print_changes(study.of_picture, score.PAIRS, fine_heads(), PICTURES)


def unseen(study: Study) -> None:
    """No design was chosen for its steadiness in these heads."""
    folder = DATA / "oasis"
    heads = [(folder / row["image"], folder / row["labels"]) for row in first_scans(folder / "test.csv")]
    print_changes(study.of_picture, score.PAIRS, heads, list(PICTURES)[:3])


def thresholds(study: Study) -> None:
    def measured(scan: Callable[[], Volume]) -> Row:
        picture = scan()
        tissues, hemispheres = (method(picture).tables["volumes.csv"] for method in (hierseg.tissue, hierseg.exterior))
        row = {x["name"]: x[study.column] for x in tissues}
        return row | {"Cerebral exterior": sum(x[study.column] for x in hemispheres)}

    def volumes(title: str, scan: Callable[[], Volume]) -> np.ndarray:
        row = study.kept(f"thresholds {title}", partial(measured, scan))
        return np.array([row[name] for name in BY_THRESHOLDS])

    print_changes(volumes, BY_THRESHOLDS, fine_heads(), PICTURES)


def sensitivity(study: Study) -> None:
    def measured(pair: tuple[Path, Path], seed: int) -> Row:
        head = real_head(*pair)
        box = bounding_box(head.values > 0.2, 8)
        masks = {name: np.isin(head.labels[box], score.PAIRS[name]) for name in LOSSES}
        scans, truth = changed_pair(Volume(head.values[box], head.affine), masks, LOSSES, seed)
        return {"truth": truth, "scans": [study.labelled(scan) for scan in scans]}

    pairs = [(DATA / f"oasis/train/{n}_T1.nii.gz", DATA / f"oasis/train/{n}_labels.nii.gz") for n in (1000, 1002)]
    columns = {}
    for seed, pair in enumerate([*fine_heads()[:2], *pairs]):
        row = study.kept(f"loss {pair[0].name}", partial(measured, pair, seed))
        before, after = (scan[study.column] for scan in row["scans"])
        columns[pair[0].name] = [
            f"{(after[name] / before[name] - 1) / true:.2f} of {true:+.0%}" for name, true in row["truth"].items()
        ]
    print("The share of the true change that is measured.")
    print_table(columns, columns.values(), LOSSES)


def reference_volumes(path: Path) -> Row:
    labels = read_labels(path)
    numbers = score.oasis_to_freesurfer(labels.data[bounding_box(labels.data > 0)].astype(int))
    counts = np.bincount(numbers.ravel(), minlength=100) * labels.voxel_mm3
    return {name: float(counts[list(pair)].sum()) for name, pair in score.PAIRS.items()}


def people(study: Study, table: Path) -> tuple[list[Row], np.ndarray, np.ndarray]:
    """The table's rows without second scans, and our volumes and the reference's as (people, structures)."""
    rows = first_scans(table)
    ours = [study.kept(row["subject"], partial(study.labelled, table.parent / row["image"])) for row in rows]
    theirs = [
        study.kept(f"{row['subject']} reference", partial(reference_volumes, table.parent / row["labels"]))
        for row in rows
    ]
    return rows, np.array([study.volumes(row) for row in ours]), np.array([list(row.values()) for row in theirs])


def agreement(ours: np.ndarray, theirs: np.ndarray) -> list[str]:
    """For each structure the correlation, and the slope of our volume on the reference's."""
    lines = [stats.linregress(x, y) for x, y in zip(theirs.T, ours.T, strict=True)]
    return [f"{line.rvalue:.2f}, {line.slope:.2f}" for line in lines]


def beyond_brain_size(volumes: np.ndarray) -> np.ndarray:
    """What is left of each volume after a regression on their sum."""
    design = np.column_stack([np.ones(len(volumes)), volumes.sum(axis=1)])
    return volumes - design @ np.linalg.lstsq(design, volumes, rcond=None)[0]


def change_with_age(rows: list[Row], volumes: np.ndarray) -> list[str]:
    """Per cent in ten years, allowing for FreeSurfer's intracranial volume."""
    cavity = next(name for name in rows[0] if "tiv" in name.lower() or "intracranial" in name.lower())
    design = np.array([[float(row["age"]) / 10, np.log(float(row[cavity])), 1] for row in rows])
    return [f"{100 * slope:+.2f}" for slope in np.linalg.lstsq(design, np.log(volumes), rcond=None)[0][0]]


def validity(study: Study) -> None:
    (_, ours_train, traced_train), (_, ours_test, traced_test) = (
        people(study, DATA / f"oasis/{part}.csv") for part in ("train", "test")
    )
    ours, traced = np.vstack([ours_train, ours_test]), np.vstack([traced_train, traced_test])
    columns = {
        "All 23": agreement(ours, traced),
        "Allowing for brain size": agreement(beyond_brain_size(ours), beyond_brain_size(traced)),
        "Ours over theirs": [f"{ratio:.2f}" for ratio in ours.sum(axis=0) / traced.sum(axis=0)],
        "The 8 test people": agreement(ours_test, traced_test),
    }
    for peer, found in json.loads(PEER_VOLUMES.read_text()).items():
        columns[f"{peer}, on those"] = agreement(np.array([found[name] for name in score.PAIRS]).T, traced_test)
    print("Against the experts: the correlation and the slope.")
    print_table(columns, columns.values())

    rows, ours, computed = people(study, DATA / "ageing/people.csv")
    columns = {
        "Ours, % in ten years": change_with_age(rows, ours),
        "The reference's": change_with_age(rows, computed),
        "Agreement, allowing for brain size": agreement(beyond_brain_size(ours), beyond_brain_size(computed)),
        "Ours over theirs": [f"{ratio:.2f}" for ratio in ours.sum(axis=0) / computed.sum(axis=0)],
    }
    print(f"\nAgainst age, in {len(rows)} people whose reference labels were computed by a network.")
    print_table(columns, columns.values())


TABLES = {table.__name__: table for table in (steadiness, unseen, thresholds, sensitivity, validity)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("table", choices=TABLES)
    parser.add_argument("work", type=Path)
    parser.add_argument("--method", choices=("label", "parcellate"), default="label")
    parser.add_argument("--column", choices=("volume_mm3", "partial_volume_mm3"), default="volume_mm3")
    parser.add_argument("--option", action="append", default=[], metavar="NAME=VALUE")
    given = parser.parse_args()
    given.work.mkdir(parents=True, exist_ok=True)
    TABLES[given.table](
        Study(given.work, given.method, given.column, dict(text.split("=", 1) for text in given.option))
    )


if __name__ == "__main__":
    main()
