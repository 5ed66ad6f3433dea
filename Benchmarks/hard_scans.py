"""How `label` does on spoiled scans, and how often its warnings miss a bad result or cry wolf.

    hard_scans.py WORK [HEAD ...]

By default the heads are Colin27 and a_T1. A result is bad if its `aseg31` against the clean scan's computed labels is under
0.8. WORK keeps each case's figures, so a run can be resumed.
"""

import argparse
import json
import logging
from pathlib import Path
from typing import Any

import numpy as np
from common import SHARED, score
from spoiled import WAYS, Head

import hierseg
from hierseg.core.volume import Volume, canonical
from hierseg.io.resources import sample_scan
from hierseg.io.volumes import read_scan

BAD = 0.8
LEAST_MM3 = 100  # of a structure that counts, within what the scan shows


def clean(path: Path) -> Head:
    scan = canonical(read_scan(path))
    labels = hierseg.label(scan)._segmentation.labels.data.astype(np.int16)
    return Head(scan.data.astype(np.float32) / np.float32(np.median(scan.data[labels == 2])), scan.affine, labels)


def tried(head: Head) -> dict[str, Any]:
    scan = Volume(head.values, head.affine)
    try:
        result = hierseg.label(scan)
    except hierseg.InputError as error:
        return {"dice": 0, "warnings": [f"Refused: {error}"]}
    holds = head.labels >= 0
    found, wanted = result._segmentation.labels.data[holds].astype(int), head.labels[holds].astype(int)
    mm3 = np.bincount(wanted, minlength=100) * scan.voxel_mm3
    counted = [number for pair in score.PAIRS.values() for number in pair if mm3[number] >= LEAST_MM3]
    return {
        "dice": score.mean(score.dice(found, wanted, counted), counted),
        "warnings": result.warnings,
        "intracranial": result.volumes.get("Intracranial volume"),
        "quality": result._segmentation.quality,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("work", type=Path)
    parser.add_argument("heads", type=Path, nargs="*", default=[sample_scan(), SHARED / "data/scans/a_T1.nii.gz"])
    options = parser.parse_args()
    options.work.mkdir(parents=True, exist_ok=True)
    logging.getLogger("hierseg").setLevel(logging.ERROR)
    cases = []
    for path in options.heads:
        head = clean(path)
        for name, spoil in WAYS.items():
            kept = options.work / f"{path.name} {name}.json".replace(":", " to ")
            if not kept.exists():
                kept.write_text(json.dumps(tried(spoil(head))))
            cases.append(case := json.loads(kept.read_text()))
            print(f"{path.name}, {name}: {case['dice']:.3f}", *(text[:60] for text in case["warnings"]), flush=True)
    bad, good = ([bool(case["warnings"]) for case in cases if (case["dice"] < BAD) == side] for side in (True, False))
    print(f"Silent on {bad.count(False)} of {len(bad)} bad results. Warned on {sum(good)} of {len(good)} good ones.")


if __name__ == "__main__":
    main()
