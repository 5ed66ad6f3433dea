"""The worked study of Docs/studies.md: younger against older people of oasis/test.csv, from our volumes and the tracings'.

    study.py WORK

Each person counts once, so the two second scans are labelled and then left out. The scans show no skull, so volumes are raw.
"""

import argparse
import csv
from pathlib import Path

import numpy as np
from common import SHARED, score

import hierseg
from hierseg.io.images.volumes import read_labels
from hierseg.io.tables.spreadsheets import write_table

OASIS = SHARED / "data/oasis"
OLDER = 50
STRUCTURES = ("ventricle", "third", "hippocampus", "thalamus", "putamen", "cortex")


def summed(labels: np.ndarray, voxel_mm3: float) -> dict[str, float]:
    """Millilitres of both sides together, from FreeSurfer's numbers."""
    return {name: np.isin(labels, score.PAIRS[name]).sum() * voxel_mm3 / 1000 for name in STRUCTURES}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("work", type=Path)
    work = parser.parse_args().work
    hierseg.batch(OASIS / "test.csv", work / "batch")
    with (OASIS / "test.csv").open() as file:
        people = [row for row in csv.DictReader(file) if not row["rescan_of"]]
    tables: dict[str, list[dict[str, object]]] = {"ours": [], "traced": []}
    for row in people:
        if int(row["age"]) > OLDER:
            group = "older"
        else:
            group = "younger"
        who = {"subject": row["subject"], "group": group}
        ours, traced = (
            read_labels(work / "batch" / row["subject"] / "labels.nii.gz"),
            read_labels(OASIS / row["labels"]),
        )
        tables["ours"].append({**who, **summed(ours.data, ours.voxel_mm3)})
        tables["traced"].append({**who, **summed(score.oasis_to_freesurfer(traced.data.astype(int)), traced.voxel_mm3)})
    for name, rows in tables.items():
        write_table(rows, work / f"{name}.csv")
        hierseg.stats(work / f"{name}.csv", by="group").save(work / name)
        print(
            name,
            *(line for line in (work / name / "stats.csv").read_text().splitlines() if "welch" in line.lower()),
            sep="\n",
        )


if __name__ == "__main__":
    main()
