"""Train Resources/Atlases/lesion-classifier.npz. It needs PyTorch, and takes 40 to 80 minutes and 7 GB of disk.

train_lesion_classifier.py HEAD_LABELS REAL_HEADS MASKS WORK

HEAD_LABELS   the folder with the 20 whole-head label maps of SynthSeg
REAL_HEADS    the folder of ds002748, with sub-*/anat
MASKS         the folder with the patients' lesion masks, in MNI space
WORK          keeps what has been done. Run the same command again to go on after an interruption
"""

import argparse
import os
from dataclasses import replace
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import torch
from training.fitting import save_arrays, save_missing
from training.learning import Stage, train
from training.lesions.crops import save_crop
from training.lesions.heads import save_label_map, save_mask, save_real_head
from training.lesions.lessons import Lessons
from training.u_net import LESIONS, Trainee

TARGET = Path(__file__).resolve().parents[1] / "Resources/Atlases/lesion-classifier.npz"
REAL_HEADS = 40
CROPS = {"head": 80, "real": 35}  # of each label map and each real head. Only the label maps have large ventricles.
# First voxel by voxel. Then each false find also costs as much as missing a lesion of 3 mm across, the least that raters count.
STAGES = (Stage(steps=5000, rate=0.004), Stage(steps=1500, rate=0.001))
FALSE_FIND_VOXELS = 27


def prepared(head_labels: Path, real_heads: Path, masks: Path, work: Path) -> Lessons:
    whole, real = sorted(head_labels.glob("*_labels.nii.gz")), sorted(real_heads.glob("sub-*/anat/*_T1w.nii.gz"))
    drawn = sorted(masks.glob("*.nii.gz"))
    if not (whole and real and drawn):
        raise SystemExit(f"Found {len(whole)} label maps, {len(real)} heads and {len(drawn)} masks. Check the folders.")
    jobs = {f"head-{path.name[:2]}": partial(save_label_map, path) for path in whole}
    jobs |= {f"real-{path.name[:6]}": partial(save_real_head, path) for path in real[:REAL_HEADS]}
    save_missing(jobs | {f"mask-{path.name[:2]}": partial(save_mask, path) for path in drawn}, work)

    saved_masks = sorted(work.glob("mask-*.npz"))
    crops = {
        f"crop-{name}-{number}": partial(save_crop, work / f"{name}.npz", saved_masks)
        for name in jobs
        for number in range(CROPS[name[:4]])
    }
    save_missing(crops, work)
    return Lessons([work / f"{name}.npz" for name in crops])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name in ("head_labels", "real_heads", "masks", "work"):
        parser.add_argument(name, type=Path)
    given = parser.parse_args()
    given.work.mkdir(parents=True, exist_ok=True)
    lessons = prepared(given.head_labels, given.real_heads, given.masks, given.work)
    torch.set_num_threads(1)  # so that the result does not depend on the machine's cores
    torch.manual_seed(0)
    trainee = Trainee(LESIONS)
    train(trainee, lessons, STAGES[0], 0, given.work / "stage-0.pt")
    train(trainee, replace(lessons, false_find_voxels=FALSE_FIND_VOXELS), STAGES[1], 1, given.work / "stage-1.pt")
    save_arrays(TARGET, trainee.arrays())


if __name__ == "__main__":
    main()
