"""Train Resources/Atlases/hindbrain-classifier.npz, which learns from the tissue classifier. It needs PyTorch.

train_hindbrain_classifier.py REAL_HEADS WORK

REAL_HEADS    OpenNeuro's ds002748, with sub-*/anat/*_T1w.nii.gz
WORK          keeps what has been done. Run the same command again to go on after an interruption
"""

import argparse
import os
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import torch
from training.fitting import save_arrays, save_missing
from training.hindbrain.heads import Head, save_head
from training.hindbrain.lessons import Lessons
from training.learning import Stage, train
from training.u_net import HINDBRAIN, Trainee

from hierseg.fit.learnt.hindbrain_network import HindbrainNetwork

TARGET = Path(__file__).resolve().parents[1] / "Resources/Atlases/hindbrain-classifier.npz"
# With the tissue classifier's shares, and then with its own, which hold less of each scan's noise.
STAGES = (Stage(steps=2500, rate=0.004), Stage(steps=4500, rate=0.002))


def trained(work: Path) -> Trainee:
    heads = [Head(**np.load(path)).sharpened() for path in sorted(work.glob("hindbrain-*.npz"))]
    torch.set_num_threads(1)  # so that the result does not depend on the machine's cores
    torch.manual_seed(0)
    trainee = Trainee(HINDBRAIN)
    train(trainee, Lessons(heads), STAGES[0], 0, work / "stage-0.pt")
    teacher = HindbrainNetwork(trainee.arrays())
    heads = [head.labelled_by(teacher).sharpened() for head in heads]
    train(trainee, Lessons(heads), STAGES[1], 1, work / "stage-1.pt")
    return trainee


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name in ("real_heads", "work"):
        parser.add_argument(name, type=Path)
    given = parser.parse_args()
    real = sorted(given.real_heads.glob("sub-*/anat/*_T1w.nii.gz"))
    if not real:
        raise SystemExit(f"Found no heads in {given.real_heads}. Check the folder.")
    given.work.mkdir(parents=True, exist_ok=True)
    save_missing({f"hindbrain-{path.name[:6]}": partial(save_head, path) for path in real}, given.work)
    save_arrays(TARGET, trained(given.work).arrays())


if __name__ == "__main__":
    main()
