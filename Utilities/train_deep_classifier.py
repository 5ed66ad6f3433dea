"""Train Resources/Atlases/deep-classifier.npz. It needs PyTorch, and takes about two hours on two cores.

train_deep_classifier.py HEAD_LABELS DEEP_MAPS REAL_HEADS WORK

HEAD_LABELS   the folder with the 20 whole-head label maps of SynthSeg
DEEP_MAPS     the folder dseg of the Harvard-Oxford Atlas 2.0, with 100 maps
REAL_HEADS    OpenNeuro's ds002748, with sub-*/anat/*_T1w.nii.gz
WORK          keeps what has been done. Run the same command again to go on after an interruption
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import torch
from deep_training import boxes
from deep_training.hemispheres import mean_pictures, real_hemispheres, rendered_hemispheres
from deep_training.learning import Heads, Stage, train
from deep_training.network import Trainee

from hierseg.fit.deep.network import Network
from hierseg.io.output import replacing

TARGET = Path(__file__).resolve().parents[1] / "Resources/Atlases/deep-classifier.npz"
# The first stage finds the edge of the grey matter. Tracers draw some structures well inside it, so the later stages teach
# those smaller, by this share of their volume. Set from the experts' volumes in six OASIS training scans.
TIGHTER = {"putamen": 0.12, "amygdala": 0.2}
STAGES = (
    Stage(steps=2400, rate=0.004, shape=(48, 48, 48), with_real=False),
    Stage(steps=1800, rate=0.002, shape=(48, 48, 48), with_real=True, tighter=TIGHTER),
    Stage(steps=300, rate=0.0005, shape=(56, 72, 64), with_real=True, tighter=TIGHTER),
)


def save_boxes(head_labels: Path, deep_maps: Path, real_heads: Path, work: Path) -> None:
    whole, deep = sorted(head_labels.glob("*_labels.nii.gz")), sorted(deep_maps.glob("*_dseg.nii.gz"))
    real = sorted(real_heads.glob("sub-*/anat/*_T1w.nii.gz"))
    if not (whole and deep and real):
        raise SystemExit(
            f"Found {len(whole)} whole maps, {len(deep)} deep maps and {len(real)} heads. Check the folders."
        )
    donors = boxes.donors(whole)
    jobs = {f"whole-{path.name[:2]}": partial(boxes.save_rendered, path, None, False) for path in whole}
    jobs |= {f"real-{path.name[:6]}": partial(boxes.save_real, path) for path in real}
    for number, path in enumerate(deep):
        turn, donor = divmod(number, len(donors))
        jobs[f"deep-{path.name[:6]}"] = partial(boxes.save_rendered, path, donors[donor], turn % 2 == 1)
    with ProcessPoolExecutor() as pool:
        missing = {target: job for name, job in jobs.items() if not (target := work / f"{name}.npz").exists()}
        for running in [pool.submit(job, target) for target, job in missing.items()]:
            running.result()


def read_heads(work: Path) -> Heads:
    real = sorted(work.glob("real-*.npz"))
    pictures = mean_pictures(real)
    deep, whole = (
        [half for path in sorted(work.glob(f"{kind}-*.npz")) for half in rendered_hemispheres(path, pictures)]
        for kind in ("deep", "whole")
    )
    return Heads(deep, whole, real_hemispheres(real))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name in ("head_labels", "deep_maps", "real_heads", "work"):
        parser.add_argument(name, type=Path)
    given = parser.parse_args()
    given.work.mkdir(parents=True, exist_ok=True)
    save_boxes(given.head_labels, given.deep_maps, given.real_heads, given.work)
    heads = read_heads(given.work)
    torch.set_num_threads(1)  # so that the result does not depend on the machine's cores
    torch.manual_seed(0)
    trainee = Trainee()
    for number, stage in enumerate(STAGES):
        if stage.with_real and heads.real[0].taught is None:
            teacher = Network(trainee.arrays())
            heads = replace(heads, real=[half.labelled_by(teacher) for half in heads.real])
        train(trainee, heads, stage, number, given.work / f"stage-{number}.pt")
    with replacing(TARGET) as staging, staging.open("wb") as file:
        np.savez(file, allow_pickle=False, **trainee.arrays())


if __name__ == "__main__":
    main()
