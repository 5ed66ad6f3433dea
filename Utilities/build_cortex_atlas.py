"""Build Resources/Atlases/cortex.hsatlas from Mindboggle's manually edited cortical labels. No image is read.

build_cortex_atlas.py FOLDER    FOLDER holds train.csv, labels.tsv and the label maps
"""

import argparse
import csv
import tempfile
from collections.abc import Iterable
from functools import cache
from pathlib import Path

import numpy as np
from scipy import ndimage

import hierseg
from hierseg.core.volume import Volume, bounding_box, translation
from hierseg.io.images.volumes import read_labels, write_volume

TARGET = Path(__file__).resolve().parents[1] / "Resources/Atlases/cortex.hsatlas"
CREDIT = "Statistics over 15 label maps of Mindboggle-101, OASIS-TRT-20 (Klein and Tourville 2012), CC BY 4.0"
INSIDE = 2
# A ball of this radius is too large to enter the brain between the temporal lobes. The maps have voxels of 1 mm.
_BRIDGED_MM, _MARGIN_MM = 28, 12


def _depths(cortex: np.ndarray) -> np.ndarray:
    """How far each voxel lies within the cortex's outer hull, which bridges every opening."""
    border, small = _BRIDGED_MM // 2 + 2, cortex[::2, ::2, ::2]
    grown = ndimage.binary_fill_holes(ndimage.distance_transform_edt(~np.pad(small, border), 2) <= _BRIDGED_MM)
    depths = ndimage.distance_transform_edt(grown, 2)[(slice(border, -border),) * 3] - _BRIDGED_MM
    return np.asarray(depths.repeat(2, 0).repeat(2, 1).repeat(2, 2)[tuple(slice(n) for n in cortex.shape)])


def _inside(labels: np.ndarray) -> np.ndarray:
    """What lies beneath the cortex and what lies around it grow against each other, first through the widest gaps."""
    free, depths = labels == 0, _depths(labels > 0)
    to_left, to_right = (ndimage.distance_transform_edt(labels // 1000 != side) for side in (1, 2))
    room = np.minimum(to_left, to_right)
    inner = (depths > 16) & (room > 6)
    outer = free & ((depths < 1) | ((to_left + to_right < 9) & (np.abs(to_left - to_right) < 1.5)))
    clear = ndimage.gaussian_filter(free.astype(np.float32), 0.8)
    for passable, rounds in ((room > 2, 6), *((free & (clear > least), 2) for least in (0.85, 0.7, 0.55, 0.4, 0))):
        for _ in range(rounds):
            inner = ndimage.binary_dilation(inner, iterations=4, mask=passable & ~outer)
            outer = ndimage.binary_dilation(outer, iterations=4, mask=passable & ~inner)
    return np.asarray(inner)


@cache
def with_inside(path: Path) -> Volume:
    """The map with a computed label for what the cortex encloses, so that the alignment can tell a gyrus from a sulcus."""
    ribbon = read_labels(path)
    box = bounding_box(ribbon.data > 0)
    labels = np.pad(ribbon.data[box], _MARGIN_MM)
    corner = [side.start - _MARGIN_MM for side in box]
    return Volume(np.where(_inside(labels), INSIDE, labels), ribbon.affine @ translation(corner))


def label_maps(folder: Path) -> dict[str, Path]:
    with (folder / "train.csv").open() as manifest:
        return {row["subject"]: folder / row["labels"] for row in csv.DictReader(manifest)}


def build(folder: Path, subjects: Iterable[str], target: Path) -> None:
    with tempfile.TemporaryDirectory() as work:
        for subject in subjects:
            write_volume(with_inside(label_maps(folder)[subject]), Path(work, f"{subject}_labels.nii.gz"))
        table = Path(work, "labels.tsv")
        table.write_text((folder / "labels.tsv").read_text().rstrip() + f"\n{INSIDE}\tInside\tWM\t2\t\n")
        hierseg.build_atlas(work, table, credit=CREDIT).save(target)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    build(folder, label_maps(folder), TARGET)


if __name__ == "__main__":
    main()
