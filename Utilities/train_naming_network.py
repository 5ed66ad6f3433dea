"""Train Resources/Atlases/naming-classifier.npz. It needs PyTorch, and takes about 20 minutes.

train_naming_network.py FOLDER WORK

FOLDER   holds train.csv, labels.tsv and Mindboggle's label maps
WORK     keeps what has been done. Run the same command again to go on after an interruption
"""

import argparse
import os
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import torch
from build_cortex_atlas import build, label_maps
from training.fitting import save_arrays, save_missing
from training.learning import Stage, train
from training.naming.lessons import Example, Lessons, examples
from training.naming.network import Trainee
from training.naming.ribbons import save_ribbon

import hierseg
from hierseg.core.cortical_regions import REGIONS

TARGET = Path(__file__).resolve().parents[1] / "Resources/Atlases/naming-classifier.npz"
FOLDS = 3  # Each map is laid on an atlas of the other folds, so that the network meets the errors of a new head.
STAGE = Stage(steps=4500, rate=0.004)


def prepared(folder: Path, work: Path) -> dict[str, list[Example]]:
    maps, found, random = label_maps(folder), dict[str, list[Example]](), np.random.default_rng(0)
    for fold in range(FOLDS):
        own, path = list(maps)[fold::FOLDS], work / f"without-{fold}.hsatlas"
        if not path.exists():
            build(folder, [subject for subject in maps if subject not in own], path)
        save_missing({subject: partial(save_ribbon, maps[subject], path) for subject in own}, work)
        atlas = hierseg.load_atlas(path)._model
        found |= {subject: examples(work / f"{subject}.npz", atlas, random) for subject in own}
    return found


def trained(given: list[Example], kept: Path) -> Trainee:
    torch.set_num_threads(1)  # so that the result does not depend on the machine's cores
    torch.manual_seed(0)
    trainee = Trainee(len(REGIONS) + given[0].patches.shape.shape[1])
    train(trainee, Lessons(given), STAGE, 0, kept)
    return trainee


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name in ("folder", "work"):
        parser.add_argument(name, type=Path)
    given = parser.parse_args()
    given.work.mkdir(parents=True, exist_ok=True)
    everyone = [example for own in prepared(given.folder, given.work).values() for example in own]
    save_arrays(TARGET, trained(everyone, given.work / "naming.pt").arrays())


if __name__ == "__main__":
    main()
