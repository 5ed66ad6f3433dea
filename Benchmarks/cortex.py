"""The cortex's regions, surfaces and thickness.

    cortex.py regions WORK      against manual labels and FreeSurfer's; and thickness in the people who were scanned twice
    cortex.py steadiness WORK   mean thickness of real heads at other voxel sizes, and with noise
    cortex.py known WORK        a real head whose cortex was painted anew, with a known thickness
    cortex.py ageing WORK       against FreeSurfer's thickness and age, in ageing/people.csv
    cortex.py thinning WORK     against age, in the folder of ds002748 that the variable DS002748 names

WORK keeps each scan's figures, so a run can be resumed.
"""

import argparse
import csv
import os
from functools import cache, partial
from pathlib import Path

import numpy as np
import spoiled
from common import score
from scipy import ndimage, stats
from varied_heads import DATA, real_head
from volumes import Row, Study, fine_heads

import hierseg
from hierseg.core.measures import measures
from hierseg.core.volume import Volume, bounding_box, moved, scaling
from hierseg.io.images.volumes import read_labels

SCANS = ("cortex/test/04_T1.nii.gz", "cortex/test/19_T1.nii.gz", "freesurfer/a_T1.mgz", "freesurfer/b_T1.mgz")
PAIRS = (("1003", "1023"), ("1018", "1038"))
MEANS = ("lh_MeanThickness_thickness", "rh_MeanThickness_thickness")


def thicknesses(scan: Volume | Path) -> Row:
    result = hierseg.label(scan, cortex=True)
    found = {name: mm for name, mm in measures(result.tables).items() if name.endswith("thickness")}
    mm, mm2 = (
        np.array([row[key] for row in result.tables["cortex.csv"]], float) for key in ("thickness_mm", "area_mm2")
    )
    return found | {"mean": float(np.nansum(mm * mm2) / np.nansum(mm2)), "unmeasured": int(np.isnan(mm).sum())}


def regions(study: Study) -> None:
    def scored(name: str) -> Row:
        labels = hierseg.label(DATA / name, cortex=True)._segmentation.labels
        wanted = read_labels(DATA / f"{name.split('_')[0]}_labels.nii.gz").resampled(
            labels.data.shape, labels.affine, 0
        )
        return {
            k: round(float(x), 3) for k, x in score.score_dkt(labels.data.astype(int), wanted.data.astype(int)).items()
        }

    for name in SCANS:
        print(name, study.kept(f"regions {Path(name).name}", partial(scored, name)))
    for pair in PAIRS:
        first, second = (study.kept(n, partial(thicknesses, DATA / f"oasis/test/{n}_T1.nii.gz")) for n in pair)
        apart = np.nanmean(
            [abs(first[name] - second[name]) for name in first if name.endswith("thickness") and name not in MEANS]
        )
        print(pair, f"mean thickness {first['mean']:.2f} and {second['mean']:.2f} mm; a region differs by {apart:.2f}")


def steadiness(study: Study) -> None:
    def measured(pair: tuple[Path, Path], picture: str) -> Row:
        head = real_head(*pair)
        if picture == "0.8 mm":  # by interpolation alone
            step = 0.8 / head.mm
            values = ndimage.affine_transform(head.values, step, output_shape=(head.values.shape / step).astype(int))
            return thicknesses(Volume(np.maximum(values, 0), head.affine @ scaling(step)))
        if picture != "as it is":
            if picture == "1.5 mm":
                head = spoiled.resized(head, 1.5)
            else:
                head = spoiled.noisy(head, 0.06, np.random.default_rng(0))
        return thicknesses(Volume(head.values, head.affine))

    for pair in fine_heads()[:3]:
        found = {
            x: study.kept(f"{pair[0].name} {x}", partial(measured, pair, x))
            for x in ("as it is", "0.8 mm", "1.5 mm", "noise")
        }
        print(pair[0].name, *(f"{picture}: {row['mean']:.2f};" for picture, row in found.items()))


@cache
def _folds() -> tuple[spoiled.Head, tuple[slice, ...], np.ndarray]:
    """A head, the box of its cerebrum, and there the distance from its white matter in voxels of half the size."""
    head = real_head(*fine_heads()[0])
    box = bounding_box(np.isin(head.labels, (3, 42)), 4)
    core = np.isin(head.labels[box], (2, 41, 4, 43, 5, 44, 10, 49, 11, 50, 12, 51, 13, 52, 26, 58, 28, 60, 31, 63, 77))
    smooth = ndimage.zoom(
        ndimage.gaussian_filter(core.astype(np.float32), 0.6), 2, order=1, grid_mode=True, mode="nearest"
    )
    # The nearest voxel of white matter lies a little below the surface, by as much as its value and slope say.
    below = np.clip((smooth - 0.5) / (np.linalg.norm(np.gradient(smooth, *head.mm / 2), axis=0) + 1e-3), 0, 2)
    to_voxel, nearest = ndimage.distance_transform_edt(smooth < 0.5, head.mm / 2, return_indices=True)
    return head, box, (to_voxel - below[tuple(nearest)]).astype(np.float32)


def known(study: Study) -> None:
    """Only those vertices count whose sulcus has room for the thickest cortex."""
    sizes = (2.0, 2.4, 2.5, 3.0)

    def measured(mm: float) -> Row:
        head, box, distance = _folds()
        fine = np.float32(
            0.2 + 0.4 * np.clip(0.5 - 2 * distance, 0, 1) + 0.4 * np.clip(0.5 + 2 * (mm - distance), 0, 1)
        )
        x, y, z = np.array(distance.shape) // 2
        painted = ndimage.gaussian_filter(fine, 0.6).reshape(x, 2, y, 2, z, 2).mean(axis=(1, 3, 5))
        labels, values = head.labels[box], head.values.copy()
        around = ndimage.binary_dilation(np.isin(labels, (3, 42)), iterations=2) & np.isin(
            labels, (0, 24, 2, 41, 3, 42)
        )
        values[box][around] = np.abs(painted + np.random.default_rng(0).normal(0, 0.03, painted.shape))[around]
        found = []
        for own in hierseg.label(Volume(values, head.affine), cortex=True)._segmentation.surfaces:
            beyond = moved(np.linalg.inv(head.affine), own.white + np.float32(3.3) * own.mesh.normals(own.white))
            at = 2 * (beyond - [side.start for side in box]) + 0.5
            free = (ndimage.map_coordinates(distance, at.T, order=1) > 3) & ndimage.map_coordinates(
                around, (at.T - 0.5) / 2, order=0
            )
            found.append(own.thickness_mm[free & own.is_cortex])
        return {"mean": float(np.concatenate(found).mean()), "deviation": float(np.concatenate(found).std())}

    rows = [study.kept(f"known {mm}", partial(measured, mm)) for mm in sizes]
    for mm, row in zip(sizes, rows, strict=True):
        print(f"{mm} mm is measured as {row['mean']:.2f}, with a deviation of {row['deviation']:.2f}")
    print(f"Of the thinning from 2.5 to 2.4 mm, {(rows[2]['mean'] - rows[1]['mean']) / 0.1:.2f} is shown.")


def ageing(study: Study) -> None:
    with (DATA / "ageing/people.csv").open() as file:
        people = list(csv.DictReader(file))
    found = [study.kept(row["subject"], partial(thicknesses, DATA / "ageing" / row["image"])) for row in people]
    ours, decades = np.array([row["mean"] for row in found]), [float(row["age"]) / 10 for row in people]
    theirs = np.array([np.mean([float(row[name]) for name in MEANS]) for row in people])
    line = stats.linregress(theirs, ours)
    print(
        f"{len(ours)} people: ours {ours.mean():.2f} mm, FreeSurfer's {theirs.mean():.2f}; r {line.rvalue:.2f}, slope {line.slope:.2f}"
    )
    print(
        "In ten years: ours {:+.3f} mm, FreeSurfer's {:+.3f}".format(
            *(stats.linregress(decades, x).slope for x in (ours, theirs))
        )
    )
    print(f"{sum(row['unmeasured'] for row in found)} regions got no thickness.")


def thinning(study: Study) -> None:
    folder = Path(os.environ["DS002748"])
    with (folder / "participants.tsv").open() as file:
        ages = {row["participant_id"]: float(row["age"]) for row in csv.DictReader(file, delimiter="\t")}
    found = [study.kept(name, partial(thicknesses, folder / name / "anat" / f"{name}_T1w.nii.gz")) for name in ages]
    line = stats.linregress(np.divide(list(ages.values()), 10), [row["mean"] for row in found])
    print(
        f"{len(found)} people: {line.slope:+.3f} mm in ten years, with an error of {line.stderr:.3f}; r {line.rvalue:.2f}"
    )
    print(f"{sum(row['unmeasured'] for row in found)} regions got no thickness.")


def main() -> None:
    runs = {run.__name__: run for run in (regions, steadiness, known, ageing, thinning)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("table", choices=runs)
    parser.add_argument("work", type=Path)
    given = parser.parse_args()
    given.work.mkdir(parents=True, exist_ok=True)
    runs[given.table](Study(given.work, "label", "volume_mm3", {}))


if __name__ == "__main__":
    main()
