"""The worked study of Docs/studies.md: younger against older in oasis/test.csv, from our volumes and from the tracings.

    hierseg batch oasis/test.csv -o BATCH
    ageing.py BATCH/volumes.csv WORK

A person who was scanned twice counts once, with the mean of the two scans.
"""

import argparse
import csv
import importlib
import sys
from pathlib import Path
from typing import Any

import numpy as np
from timing import SHARED

import hierseg
from hierseg.io.tables import write_table
from hierseg.io.volumes import read_labels

sys.path.append(str(SHARED / "tools"))
score: Any = importlib.import_module("score")
STRUCTURES = ("ventricle", "cortex", "thalamus", "putamen", "hippocampus", "amygdala")
OLDER_FROM = 35


def our_volumes(row: dict[str, str]) -> list[float]:
    names = {label.id: label.name for label in hierseg.load_atlas()._model.table}
    return [sum(float(row[names[number]]) for number in score.PAIRS[name]) for name in STRUCTURES]


def traced_volumes(row: dict[str, str]) -> list[float]:
    traced = read_labels(SHARED / f"data/oasis/test/{row['subject']}_labels.nii.gz")
    labels = score.oasis_to_freesurfer(traced.data.astype(int))
    return [float(np.isin(labels, score.PAIRS[name]).sum() * traced.voxel_mm3) for name in STRUCTURES]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("volumes", type=Path)
    parser.add_argument("work", type=Path)
    options = parser.parse_args()
    people: dict[str, list[dict[str, str]]] = {}
    with options.volumes.open(encoding="utf-8-sig") as file:
        for row in csv.DictReader(file):
            people.setdefault(row["rescan_of"] or row["subject"], []).append(row)
    options.work.mkdir(parents=True, exist_ok=True)
    for volumes in (our_volumes, traced_volumes):
        table = options.work / f"{volumes.__name__}.csv"
        rows = [
            {"subject": person, "group": "older" if float(scans[0]["age"]) >= OLDER_FROM else "younger"}
            | dict(zip(STRUCTURES, np.mean([volumes(scan) for scan in scans], axis=0) / 1000, strict=True))
            for person, scans in people.items()
        ]
        write_table(rows, table)
        result = hierseg.stats(table, "group", structures=STRUCTURES)
        result.save(options.work / volumes.__name__)
        for test in (test for test in result.tests if test["test"] == "welch"):
            figures = {key: round(test[key], 3) for key in ("difference", "ci_low", "ci_high", "p", "p_corrected")}
            print(volumes.__name__, test["structure"], test["comparison"], figures)


if __name__ == "__main__":
    main()
