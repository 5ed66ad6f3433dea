"""Train Resources/Atlases/deep-classifier.npz. It needs PyTorch, and takes about six hours.

train_deep_classifier.py HEAD_LABELS DEEP_MAPS REAL_HEADS WORK

HEAD_LABELS   the folder with the 20 whole-head label maps of SynthSeg
DEEP_MAPS     the folder dseg of the Harvard-Oxford Atlas 2.0, with 100 maps
REAL_HEADS    OpenNeuro's ds002748, with sub-*/anat/*_T1w.nii.gz
WORK          keeps what has been done. Run the same command again to go on after an interruption
"""

import argparse
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count, islice
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import torch
from training.deep import boxes
from training.deep.haze import ClearTeacher
from training.deep.hemispheres import mean_pictures, real_hemispheres, rendered_hemispheres
from training.deep.lessons import Lessons, PairedLessons, Pairing
from training.deep.pictured import pictured_hemispheres, save_pictures
from training.fitting import save_arrays, save_missing
from training.learning import Stage, train, train_and_average
from training.scanning import surrounded
from training.u_net import DEEP, Trainee

from hierseg.fit.learnt.deep_network import DeepNetwork

TARGET = Path(__file__).resolve().parents[1] / "Resources/Atlases/deep-classifier.npz"
# The first stage finds the edge of the grey matter. Tracers draw some structures well inside it, so the later stages teach
# those smaller, by this share of their volume. Set between the volumes of the OASIS training scans' tracers, and
# those that DLMUSE and FreeSurfer computed for eight of the whole heads.
TIGHTER = {
    "putamen": 0.11,
    "amygdala": 0.25,
    "caudate": 0.08,
    "accumbens": 0.12,
    "hippocampus": 0.03,
    "temporal horn": 0.25,
}
# Rendered heads alone; then real ones too, as the network labelled them after the first stage; then larger crops.
STAGES = (Stage(steps=2600, rate=0.004), Stage(steps=2000, rate=0.002), Stage(steps=300, rate=0.0005))
_SMALL, _LARGE = (48, 48, 48), (56, 72, 64)


@dataclass(frozen=True)
class Round:
    """The real heads are labelled anew. Then it learns from pairs of pictures, in which it must find the same volumes."""

    stages: Mapping[tuple[int, int, int], Stage]  # by the size of their crops
    pairing: Pairing = field(default_factory=Pairing)
    teacher: type[DeepNetwork] = DeepNetwork
    # Each stage is run this often from the same start. The mean of the weights evens out each run's chance errors.
    runs: int = 1


_FINE_STAGES = {_SMALL: Stage(steps=4000, rate=0.001), _LARGE: Stage(steps=250, rate=0.0002)}
_STRESSED = {"temporal horn": 5, "amygdala": 2, "third ventricle": 1}
_CLEAR = Pairing(_STRESSED | {"third ventricle": 2}, masked_share=0.5, masking=surrounded, clear=True)
PAIRED_ROUNDS = (
    Round({_SMALL: Stage(steps=2200, rate=0.0015), _LARGE: Stage(steps=150, rate=0.0003)}),
    Round({_SMALL: Stage(steps=4000, rate=0.0018)}),
    Round(_FINE_STAGES),
    Round(_FINE_STAGES, Pairing({"temporal horn": 3, "amygdala": 1}, masked_share=0.3)),
    Round({_LARGE: Stage(steps=2600, rate=0.0008)}, Pairing(_STRESSED, masked_share=0.3), runs=2),
    Round({_LARGE: Stage(steps=2600, rate=0.0006)}, _CLEAR, ClearTeacher, runs=2),
    Round({_LARGE: Stage(steps=2000, rate=0.0005)}, replace(_CLEAR, sharpened_share=0.3), ClearTeacher, runs=2),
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
    jobs |= {f"pictures-{path.name[:6]}": partial(save_pictures, path) for path in real}
    for number, path in enumerate(deep):
        turn, donor = divmod(number, len(donors))
        jobs[f"deep-{path.name[:6]}"] = partial(boxes.save_rendered, path, donors[donor], turn % 2 == 1)
    save_missing(jobs, work)


def trained(work: Path) -> Trainee:
    real = sorted(work.glob("real-*.npz"))
    pictures = mean_pictures(real)
    deep, whole = (
        [half for path in sorted(work.glob(f"{kind}-*.npz")) for half in rendered_hemispheres(path, pictures)]
        for kind in ("deep", "whole")
    )
    torch.set_num_threads(1)  # so that the result does not depend on the machine's cores
    torch.manual_seed(0)
    trainee = Trainee(DEEP)
    train(trainee, Lessons(deep, whole, [], _SMALL, {}), STAGES[0], 0, work / "stage-0.pt")
    teacher = DeepNetwork(trainee.arrays())
    taught = [half.labelled_by(teacher) for half in real_hemispheres(real)]
    train(trainee, Lessons(deep, whole, taught, _SMALL, TIGHTER), STAGES[1], 1, work / "stage-1.pt")
    train(trainee, Lessons(deep, whole, taught, _LARGE, TIGHTER), STAGES[2], 2, work / "stage-2.pt")

    seeds = count(len(STAGES))
    for paired in PAIRED_ROUNDS:
        teacher = paired.teacher(trainee.arrays())
        taught = [half.labelled_by(teacher) for half in taught]
        pictured = [
            half for path in sorted(work.glob("pictures-*.npz")) for half in pictured_hemispheres(path, teacher)
        ]
        for shape, stage in paired.stages.items():
            single = Lessons(deep, whole, taught, shape, TIGHTER)
            lessons = PairedLessons(single, pictured, paired.pairing)
            train_and_average(trainee, lessons, stage, {n: work / f"stage-{n}.pt" for n in islice(seeds, paired.runs)})
    return trainee


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name in ("head_labels", "deep_maps", "real_heads", "work"):
        parser.add_argument(name, type=Path)
    given = parser.parse_args()
    given.work.mkdir(parents=True, exist_ok=True)
    save_boxes(given.head_labels, given.deep_maps, given.real_heads, given.work)
    save_arrays(TARGET, trained(given.work).arrays())


if __name__ == "__main__":
    main()
