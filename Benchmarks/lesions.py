"""Lesions against experts' masks. The classifier was trained on none of these scans.

lesions.py [--flair-alone]    needs ../shared
"""

import argparse

import numpy as np
from common import SHARED, score

import hierseg
from hierseg.io.images.volumes import read_labels


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--flair-alone", action="store_true")
    flair_alone, scores = parser.parse_args().flair_alone, []
    for path in sorted((SHARED / "data" / "lesions").glob("*_mask.nii.gz")):
        name = path.name.split("_")[0]
        if flair_alone:
            order = ["FLAIR"]
        elif name.startswith("thick"):
            order = ["FLAIR", "T1"]
        else:
            order = ["T1", "FLAIR"]
        result = hierseg.label([path.with_name(f"{name}_{own}.nii.gz") for own in order], lesions=True)._segmentation
        mask = read_labels(path).resampled(result.labels.data.shape, result.labels.affine, 0)
        scores.append(score.score_lesions(result.labels.data, mask.data, mask.voxel_mm3))
        ours, theirs = (x.sum() * mask.voxel_mm3 / 1000 for x in (np.isin(result.labels.data, (25, 57)), mask.data > 0))
        print(
            name,
            {key: round(float(x), 3) for key, x in scores[-1].items()},
            f"{ours:.1f} ml for {theirs:.1f}",
            flush=True,
        )
    print("mean", {key: round(float(np.mean([own[key] for own in scores])), 3) for key in scores[0]})


if __name__ == "__main__":
    main()
