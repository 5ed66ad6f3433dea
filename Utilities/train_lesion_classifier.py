"""Train Resources/Atlases/lesion-classifier.npz. It needs PyTorch, and takes about a quarter of an hour.

train_lesion_classifier.py HEAD_LABELS MASKS WORK

HEAD_LABELS   the folder with the 20 whole-head label maps of SynthSeg
MASKS         the folder with the patients' lesion masks, in MNI space
WORK          keeps what has been done. Run the same command again to go on after an interruption
"""

import argparse
import os
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import torch
from training.cell_network import Trainee
from training.fitting import save_arrays, save_missing
from training.learning import Stage, train
from training.lesions.heads import Head, save_head, save_mask
from training.lesions.lessons import Lessons

from hierseg.methods.lesions.network import PARTS

TARGET = Path(__file__).resolve().parents[1] / "Resources/Atlases/lesion-classifier.npz"
STAGE = Stage(steps=2400, rate=0.005)


def prepared(head_labels: Path, masks: Path, work: Path) -> Lessons:
    heads, drawn = sorted(head_labels.glob("*_labels.nii.gz")), sorted(masks.glob("*.nii.gz"))
    if not (heads and drawn):
        raise SystemExit(f"Found {len(heads)} label maps and {len(drawn)} masks. Check the folders.")
    jobs = {f"head-{path.name[:2]}": partial(save_head, path) for path in heads}
    save_missing(jobs | {f"mask-{path.name[:2]}": partial(save_mask, path) for path in drawn}, work)
    return Lessons(
        [Head(**np.load(path)) for path in sorted(work.glob("head-*.npz"))],
        [np.load(path)["inside"] > 0 for path in sorted(work.glob("mask-*.npz"))],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name in ("head_labels", "masks", "work"):
        parser.add_argument(name, type=Path)
    given = parser.parse_args()
    given.work.mkdir(parents=True, exist_ok=True)
    lessons = prepared(given.head_labels, given.masks, given.work)
    torch.set_num_threads(1)  # so that the result does not depend on the machine's cores
    torch.manual_seed(0)
    trainee = Trainee(len(PARTS), further=5, classes=2)
    train(trainee, lessons, STAGE, 0, given.work / "lesions.pt")
    save_arrays(TARGET, trainee.arrays())


if __name__ == "__main__":
    main()
