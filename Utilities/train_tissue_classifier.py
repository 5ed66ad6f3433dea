"""Train Resources/Atlases/tissue-classifier.npz. It needs PyTorch, and takes over half an hour.

train_tissue_classifier.py HEAD_LABELS REAL_HEADS WORK

HEAD_LABELS   the folder with the 20 whole-head label maps of SynthSeg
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
from training.cell_network import Trainee
from training.fitting import save_arrays, save_missing
from training.learning import Stage, train
from training.tissues.brains import Rendered, save_rendered
from training.tissues.lessons import FirstLessons, PairedLessons
from training.tissues.pictured import Pictured, save_pictures

from hierseg.fit.learnt.tissue_network import TissueNetwork

TARGET = Path(__file__).resolve().parents[1] / "Resources/Atlases/tissue-classifier.npz"
# Rendered heads and real hindbrains; then pairs of pictures, with the real ones as the network labelled them by then.
STAGES = (Stage(steps=3000, rate=0.005), Stage(steps=7000, rate=0.002))
_PICTURED_HEADS = 40  # Only so many of the real heads are used, since each takes four fits.


def save_brains(head_labels: Path, real_heads: Path, work: Path) -> None:
    whole, real = sorted(head_labels.glob("*_labels.nii.gz")), sorted(real_heads.glob("sub-*/anat/*_T1w.nii.gz"))
    if not (whole and real):
        raise SystemExit(f"Found {len(whole)} label maps and {len(real)} heads. Check the folders.")
    jobs = {f"whole-{path.name[:2]}": partial(save_rendered, path) for path in whole}
    jobs |= {f"pictures-{path.name[:6]}": partial(save_pictures, path) for path in real[:_PICTURED_HEADS]}
    save_missing(jobs, work)


def trained(work: Path) -> Trainee:
    rendered = [Rendered(**np.load(path)) for path in sorted(work.glob("whole-*.npz"))]
    real = [Pictured(**np.load(path)) for path in sorted(work.glob("pictures-*.npz"))]
    torch.set_num_threads(1)  # so that the result does not depend on the machine's cores
    torch.manual_seed(0)
    trainee = Trainee()
    train(trainee, FirstLessons(rendered, real), STAGES[0], 0, work / "stage-0.pt")
    teacher = TissueNetwork(trainee.arrays())
    real = [head.labelled_by(teacher) for head in real]
    train(trainee, PairedLessons(rendered, real), STAGES[1], 1, work / "stage-1.pt")
    return trainee


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name in ("head_labels", "real_heads", "work"):
        parser.add_argument(name, type=Path)
    given = parser.parse_args()
    given.work.mkdir(parents=True, exist_ok=True)
    save_brains(given.head_labels, given.real_heads, given.work)
    save_arrays(TARGET, trained(given.work).arrays())


if __name__ == "__main__":
    main()
