"""Cortical regions against manual labels and FreeSurfer's, and thickness in the people who were scanned twice.

cortex.py    needs ../shared
"""

import numpy as np
from common import SHARED, score

import hierseg
from hierseg.io.volumes import read_labels

DATA = SHARED / "data"
SCANS = ("cortex/test/04_T1.nii.gz", "cortex/test/19_T1.nii.gz", "freesurfer/a_T1.mgz", "freesurfer/b_T1.mgz")
PAIRS = (("1003", "1023"), ("1018", "1038"))


def main() -> None:
    for name in SCANS:
        labels = hierseg.label(DATA / name, cortex=True)._segmentation.labels
        wanted = read_labels(DATA / f"{name.split('_')[0]}_labels.nii.gz").resampled(
            labels.data.shape, labels.affine, 0
        )
        print(
            name,
            {
                key: round(float(x), 3)
                for key, x in score.score_dkt(labels.data.astype(int), wanted.data.astype(int)).items()
            },
        )
    for pair in PAIRS:
        results = (hierseg.label(DATA / f"oasis/test/{n}_T1.nii.gz", cortex=True) for n in pair)
        first, second = (np.array([row["thickness_mm"] for row in x.tables["cortex.csv"]], float) for x in results)
        print(
            pair,
            f"mean thickness {first.mean():.2f} and {second.mean():.2f} mm; a region differs by {np.abs(first - second).mean():.2f}",
        )


if __name__ == "__main__":
    main()
