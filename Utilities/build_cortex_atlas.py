"""Build Resources/Atlases/cortex.hsatlas from Mindboggle's manually edited cortical labels. No image is read.

build_cortex_atlas.py FOLDER    FOLDER holds train.csv, labels.tsv and the label maps
"""

import argparse
import csv
import tempfile
from pathlib import Path

import numpy as np
from scipy import ndimage

import hierseg
from hierseg.core.volume import Volume, bounding_box, translation
from hierseg.io.volumes import read_labels, write_volume

TARGET = Path(__file__).resolve().parents[1] / "Resources/Atlases/cortex.hsatlas"
CREDIT = "Statistics over 15 label maps of Mindboggle-101, OASIS-TRT-20 (Klein and Tourville 2012), CC BY 4.0"
INSIDE = 2
_BRIDGED_MM, _MARGIN_MM = 14, 24


def with_inside(ribbon: Volume) -> Volume:
    """The map with a computed label for what the cortex encloses, so that the alignment can tell a gyrus from a sulcus."""
    box, mm = bounding_box(ribbon.data > 0), ribbon.spacing_mm
    labels = np.pad(ribbon.data[box], _MARGIN_MM)
    filled = ndimage.binary_fill_holes(ndimage.distance_transform_edt(labels == 0, mm) <= _BRIDGED_MM)
    room = (ndimage.distance_transform_edt(filled, mm) > _BRIDGED_MM + 1) & (labels == 0)
    pieces, _ = ndimage.label(ndimage.distance_transform_edt(room, mm) > 1.5)  # the sulci are thinner, and fall away
    core = pieces == 1 + np.bincount(pieces.ravel())[1:].argmax()
    inside = ndimage.binary_dilation(core, iterations=6, mask=room)
    return Volume(np.where(inside, INSIDE, labels), ribbon.affine @ translation([s.start - _MARGIN_MM for s in box]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    with tempfile.TemporaryDirectory() as work, (folder / "train.csv").open() as manifest:
        for row in csv.DictReader(manifest):
            write_volume(
                with_inside(read_labels(folder / row["labels"])), Path(work, f"{row['subject']}_labels.nii.gz")
            )
        table = Path(work, "labels.tsv")
        table.write_text((folder / "labels.tsv").read_text().rstrip() + f"\n{INSIDE}\tInside\tWM\t2\t\n")
        hierseg.build_atlas(work, table, credit=CREDIT).save(TARGET)


if __name__ == "__main__":
    main()
