"""Time and memory beside a peer, in one run, with two threads each. Run it on an idle machine.

    peers.py samseg  BIN WORK   labelling Colin27, against SAMSEG
    peers.py greedy  BIN WORK   building the atlas of oasis/train.csv (left in WORK), against 15 greedy registrations
    peers.py ants    BIN WORK   labelling with that atlas, against 15 ANTs registrations and joint label fusion (an hour)
    peers.py atropos BIN WORK   three tissues on an ibsr scan, against N4 and Atropos

BIN is the bin folder of an environment that holds the peer: `pip install --pre samseg`, or `pip install antspyx picsl-greedy`.
"""

import argparse
from pathlib import Path
from statistics import fmean

from common import SHARED, Cost, hierseg, timed

from hierseg.io.models.resources import sample_scan


def samseg(peer: Path, work: Path) -> tuple[Cost, Cost]:
    """A shared machine's speed changes within minutes. So SAMSEG is paused each minute for our runs, which are averaged."""
    plain: list[Cost] = []
    surfaces: list[Cost] = []

    def ours() -> None:
        plain.append(hierseg("label", sample_scan(), "-o", work / "label"))
        surfaces.append(hierseg("label", sample_scan(), "--cortex", "--surfaces", "-o", work / "label"))
        print(f"hierseg: {plain[-1]}; with --cortex --surfaces: {surfaces[-1]}", flush=True)

    def mean(costs: list[Cost]) -> Cost:
        return Cost(fmean(cost.seconds for cost in costs), max(cost.gigabytes for cost in costs))

    command = [peer / "run_samseg", "-i", sample_scan(), "-o", work / "samseg", "--threads", 2]
    theirs = timed(command, each_minute=ours)
    print(f"hierseg --cortex --surfaces: {mean(surfaces)}; ratio: {theirs.seconds / mean(surfaces).seconds:.1f}")
    return mean(plain), theirs


def greedy(peer: Path, work: Path) -> tuple[Cost, Cost]:
    """One registration is timed, and counted 15 times."""
    oasis = SHARED / "data/oasis"
    ours = hierseg(
        "atlas", "build", oasis / "train.csv", "--labels", oasis / "labels.tsv", "-o", work / "oasis.hsatlas"
    )
    one = timed([peer / "python", SHARED / "tools/peers.py", "greedy", oasis / "train/1001_T1.nii.gz", work / "greedy"])
    return ours, Cost(15 * one.seconds, one.gigabytes)


def ants(peer: Path, work: Path) -> tuple[Cost, Cost]:
    scan = SHARED / "data/oasis/test/1003_T1.nii.gz"
    ours = hierseg("label", scan, "--atlas", work / "oasis.hsatlas", "-o", work / "trained")
    return ours, timed([peer / "python", SHARED / "tools/peers.py", "fusion", scan, work / "ants", "--jlf"])


def atropos(peer: Path, work: Path) -> tuple[Cost, Cost]:
    scan = SHARED / "data/ibsr/01_T1.nii.gz"
    ours = hierseg("tissue", scan, "-o", work / "tissue")
    return ours, timed([peer / "python", SHARED / "tools/peers.py", "atropos", scan, work / "atropos"])


def main() -> None:
    runs = {run.__name__: run for run in (samseg, greedy, ants, atropos)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("peer", choices=runs)
    parser.add_argument("bin", type=Path)
    parser.add_argument("work", type=Path)
    options = parser.parse_args()
    ours, theirs = runs[options.peer](options.bin, options.work)
    print(f"hierseg: {ours}\n{options.peer}: {theirs}\nratio: {theirs.seconds / ours.seconds:.1f}")


if __name__ == "__main__":
    main()
