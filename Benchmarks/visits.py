"""How much of a known change is measured, and how much is measured where there is none.

    visits.py simulated    a smooth warp shrinks the hippocampi and the cortex and swells the ventricles of three scans
    visits.py rescans      the two people who were scanned twice

Both need ../shared. Each simulated visit has its own pose, bias field and noise.
"""

import argparse

import numpy as np
from common import SHARED
from known_change import changed_pair

import hierseg
from hierseg.core.volume import Volume
from hierseg.io.images.volumes import read_scan

DATA = SHARED / "data"
CHANGED = {"hippocampus": ((17, 53), -1), "cortex": ((3, 42), -0.5), "ventricles": ((4, 43), 1)}
DEEP = (10, 49, 11, 50, 12, 51, 13, 52, 17, 53, 18, 54)


def simulated(name: str, change: float, seed: int) -> tuple[list[Volume], dict[str, float]]:
    """Two visits, and the true change of each structure as `label` outlines it in the scan that they are made from."""
    scan = read_scan(DATA / name)
    labels = hierseg.label(scan)._segmentation.labels.data
    masks = {key: np.isin(labels, numbers) for key, (numbers, _) in CHANGED.items()}
    return changed_pair(scan, masks, {key: change * share for key, (_, share) in CHANGED.items()}, seed)


def changes(results: list[hierseg.Result], groups: list[tuple[int, ...]]) -> np.ndarray:
    tables = [{row["id"]: row["partial_volume_mm3"] for row in result.tables["volumes.csv"]} for result in results]
    before, after = (np.array([sum(table[n] for n in group) for group in groups]) for table in tables)
    return after / before - 1


CASES = (("oasis/train/1000_T1.nii.gz", 0.03), ("freesurfer/a_T1.mgz", 0.07), ("oasis/train/1002_T1.nii.gz", 0.12))
PAIRS = (("1003", "1023"), ("1018", "1038"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("set", choices=("simulated", "rescans"))
    if parser.parse_args().set == "rescans":
        for pair in PAIRS:
            found = hierseg.visits([DATA / f"oasis/test/{n}_T1.nii.gz" for n in pair])
            print(pair, f"deep structures differ by {np.abs(changes(found.results, [(n,) for n in DEEP])).mean():.2%}")
        return
    for seed, (name, change) in enumerate(CASES):
        scans, truth = simulated(name, change, seed)
        print(name, "true change", {key: f"{value:.1%}" for key, value in truth.items()})
        for way, results in (("together", hierseg.visits(scans).results), ("apart", [hierseg.label(x) for x in scans])):
            share = changes(results, [numbers for numbers, _ in CHANGED.values()]) / list(truth.values())
            print(f"  share measured {way}:", share.round(2), flush=True)


if __name__ == "__main__":
    main()
