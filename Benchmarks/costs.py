"""What the other methods, Slicer and a batch cost beside `label`, in one run. Run it on an idle machine.

costs.py methods WORK        parcellate, rerunning one node, tissue, regions and exterior, on Colin27
costs.py additions WORK      --surfaces, --lesions and visits, each against label on the same scans
costs.py threads WORK [ATLAS] two threads against one
costs.py trained WORK ATLAS  the atlas of oasis/train.csv against the shipped one
costs.py fine WORK           Colin27 with 0.46 mm voxels, against 1 mm
costs.py nodes WORK ATLAS    nodes in to nodes out, against the shell command (needs slicer-core)
costs.py batch WORK          scans per hour, against single runs
costs.py coordinator WORK    the coordinator's time and memory per scan, for 200 and 2,000 scans
costs.py validate WORK       leave-one-out over oasis/train.csv, against a build and labellings
"""

import argparse
import logging
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from common import SHARED, Cost, hierseg

import hierseg as library
from hierseg.core.volume import scaling
from hierseg.io.images.volumes import read_scan, write_volume
from hierseg.io.models.resources import sample_scan

OASIS = SHARED / "data/oasis"
_ROUNDS = 31  # On a shared machine, the ratio of one round can be a fifth off.


def methods(work: Path, _: Path | None) -> None:
    """The best of three runs each, taken in turns."""
    names = ("label", "parcellate", "tissue", "regions", "exterior")
    rounds = [{name: hierseg(name, sample_scan(), "-o", work / name) for name in names} for _ in range(3)]
    costs = {name: min((own[name] for own in rounds), key=lambda cost: cost.seconds) for name in names}
    for name, cost in costs.items():
        print(f"{name}: {cost}; {cost.seconds / costs['label'].seconds:.2f} of label")
    result = library.parcellate(sample_scan(), threads=2)
    tree = result.tree
    nodes = [tree["root"]]
    for node in nodes:
        nodes += node.get("children", [])
    next(node for node in nodes if node["name"] == "Hippocampus and amygdala")["prior_influence"] = 0.9
    start = time.perf_counter()
    result.rerun(tree, threads=2)
    seconds = time.perf_counter() - start
    print(f"rerun: {seconds:.2f} s; 1/{costs['parcellate'].seconds / seconds:.0f} of parcellate")


def additions(work: Path, _: Path | None) -> None:
    data = SHARED / "data"
    channels = [data / f"lesions/lj19_{name}.nii.gz" for name in ("T1", "FLAIR")]
    pair = [data / f"oasis/test/{number}_T1.nii.gz" for number in (1003, 1023)]
    for name, plain, added in (
        ("cortex", [sample_scan()], ["label", sample_scan(), "--cortex", "--surfaces"]),
        ("lesions", channels, ["label", *channels, "--lesions"]),
        ("visits", pair[:1], ["visits", *pair]),
    ):
        before, after = hierseg("label", *plain, "-o", work / "label"), hierseg(*added, "-o", work / name)
        print(f"label: {before}; {name}: {after}; {after.seconds / before.seconds:.2f} of label")


def in_turns(first: Callable[[], Cost], second: Callable[[], Cost]) -> str:
    """Rounds of two commands. The ratio is the median of the rounds', since the machine's speed drifts."""
    rounds = [(first(), second()) for _ in range(_ROUNDS)]
    ratios = [one.seconds / other.seconds for one, other in rounds]
    one, other = (sorted(costs, key=lambda cost: cost.seconds)[_ROUNDS // 2] for costs in zip(*rounds, strict=True))
    low, middle, high = np.percentile(ratios, (25, 50, 75))
    return f"{one} against {other}; ratio {middle:.2f}, and from {low:.2f} to {high:.2f} in half of the rounds"


def trained(work: Path, atlas: Path | None) -> None:
    shipped = partial(hierseg, "label", OASIS / "test/1003_T1.nii.gz", "-o", work / "label")
    print("trained and shipped:", in_turns(partial(shipped, "--atlas", atlas), shipped))


def threads(work: Path, atlas: Path | None) -> None:
    if atlas:
        given = [OASIS / "test/1003_T1.nii.gz", "--atlas", atlas]
    else:
        given = [sample_scan()]
    costs = in_turns(*(partial(hierseg, "label", *given, "-o", work / str(n), threads=n) for n in (1, 2)))
    same = (work / "1/labels.nii.gz").read_bytes() == (work / "2/labels.nii.gz").read_bytes()
    print(f"one thread and two: {costs}; identical labels: {same}")


def fine(work: Path, _: Path | None) -> None:
    work.mkdir(parents=True, exist_ok=True)
    scan = read_scan(sample_scan())
    large = scan.resampled(tuple(int(n / 0.46) for n in scan.data.shape), scan.affine @ scaling(0.46), order=1)
    write_volume(large.like((8 * large.data).astype(np.int16)), work / "fine.nii.gz")
    usual, cost = (hierseg("label", path, "-o", work / "label") for path in (sample_scan(), work / "fine.nii.gz"))
    print(
        f"{large.data.size / scan.data.size:.1f} times the voxels: {cost}; {cost.seconds / usual.seconds:.1f} times the time"
    )


def nodes(work: Path, atlas: Path | None) -> None:
    import slicer

    sys.path.append(str(Path(__file__).resolve().parents[1] / "HierarchicalSeg"))
    from HierarchicalSegLib.logic.segmenting import HierarchicalSegLogic

    scan, volumes = OASIS / "test/1003_T1.nii.gz", slicer.vtkSlicerVolumesLogic()
    slicer.mrmlScene = slicer.vtkMRMLScene()
    volumes.SetMRMLScene(slicer.mrmlScene)
    volume = volumes.AddArchetypeVolume(str(scan), "scan", 0)
    for own in (None, atlas):
        if own:
            flags = ["--atlas", own]
        else:
            flags = []
        shell = hierseg("label", scan, "-o", work / "shell", *flags)
        start = time.perf_counter()
        made = HierarchicalSegLogic().segment(volume, atlas=own, threads=2).segmentation.GetSegmentation()
        print(
            f"{made.GetNumberOfSegments()} segments: nodes {time.perf_counter() - start:.1f} s, shell {shell.seconds:.1f} s"
        )


def batch(work: Path, _: Path | None) -> None:
    shutil.rmtree(work / "batch", ignore_errors=True)
    singles = [
        hierseg("label", OASIS / f"test/{name}_T1.nii.gz", "-o", work / "single").seconds for name in (1003, 1018)
    ]
    together = hierseg("batch", OASIS / "test.csv", "-o", work / "batch").seconds / 10
    print(f"per scan: batch {together:.1f} s ({3600 / together:.0f} an hour), single {sum(singles) / 2:.1f} s")


def coordinator(work: Path, _: Path | None) -> None:
    """Each size in a process of its own. The scans' results are already there, so the workers only check and read them."""
    work.mkdir(parents=True, exist_ok=True)
    scan = read_scan(sample_scan())
    write_volume(type(scan)(scan.data[::4, ::4, ::4], scan.affine @ np.diag([4, 4, 4, 1])), work / "tiny.nii.gz")
    for count in (1, 200, 2000):
        (work / "tiny.csv").write_text("subject,image\n" + "".join(f"{n},tiny.nii.gz\n" for n in range(count)))
        for n in range(1, count):
            if not (work / f"tiny/{n}").exists():
                (work / f"tiny/{n}").symlink_to("0")
        subprocess.run([sys.executable, __file__, "coordinate", work], check=True)


def coordinate(work: Path, _: Path | None) -> None:
    logging.getLogger("hierseg").setLevel(logging.ERROR)
    marks: list[float] = []

    def mark(_stage: str, fraction: float) -> None:
        if fraction > 0 and not marks:
            marks.append(time.process_time())

    done = library.batch(work / "tiny.csv", work / "tiny", progress=mark)
    count, seconds = len(done.skipped + done.computed), time.process_time() - marks[0]
    peak_kb = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]  # ru_maxrss would be the parent's
    print(f"{count} scans: {1000 * seconds / count:.1f} ms of processor time each, peak {int(peak_kb) / 1e3:.0f} MB")


def validate(work: Path, _: Path | None) -> None:
    """One labelling is timed, and counted 30 times."""
    training, atlas = (OASIS / "train.csv", "--labels", OASIS / "labels.tsv"), work / "oasis.hsatlas"
    build = hierseg("atlas", "build", *training, "-o", atlas)
    one = hierseg("label", OASIS / "test/1003_T1.nii.gz", "--atlas", atlas, "-o", work / "label")
    cost = hierseg("atlas", "validate", *training, "-o", work / "validate")
    share = cost.seconds / (build.seconds + 30 * one.seconds)
    print(f"build: {build}\nlabel: {one}\nvalidate: {cost}; {share:.2f} of a build and twice the 15 labellings")


def main() -> None:
    runs = {
        run.__name__: run
        for run in (methods, additions, threads, trained, fine, nodes, batch, coordinator, coordinate, validate)
    }
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=runs)
    parser.add_argument("work", type=Path)
    parser.add_argument("atlas", type=Path, nargs="?")
    options = parser.parse_args()
    runs[options.what](options.work, options.atlas)


if __name__ == "__main__":
    main()
