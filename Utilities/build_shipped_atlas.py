"""Build Resources/Atlases/whole-head.hsatlas from the SynthSeg training label maps.

build_shipped_atlas.py FOLDER    FOLDER holds subjects.csv, labels.tsv and the 20 maps
"""

import argparse
import csv
import shutil
import tempfile
from pathlib import Path

import nibabel
import numpy as np
from scipy import ndimage

import hierseg

TARGET = Path(__file__).resolve().parents[1] / "Resources/Atlases/whole-head.hsatlas"
CREDIT = "Statistics over the 20 training label maps of SynthSeg (B. Billot and others), Apache License 2.0"
CSF, BONE = 24, 515
OUTSIDE = (0, 507, 509, 511, 515, 516)  # air, soft tissue, mucosa, skin and bone
DURA_VOXELS = 2  # of 1 mm
ACCUMBENS_CAUDATE_CORTEX = ((26, 11, 3), (58, 50, 42))
WEIGHTS = {(4, 43): 0.3, (5, 44): 0.5, (14,): 0.4, (10, 49): 2, (31, 63): 0.03}
"""Atlas weights by FreeSurfer number, beside the usual ones of the putamen, hippocampus and amygdala.

In clear T1 scans, the ventricles and the choroid plexus otherwise take in the mixed voxels at their walls, and the
thalamus loses its pale lateral edge. Docs/figures.md says on which scans these values were chosen.
"""


def grown(mask: np.ndarray, voxels: int) -> np.ndarray:
    offsets = np.indices((2 * voxels + 1,) * 3) - voxels
    return ndimage.binary_dilation(mask, (offsets**2).sum(axis=0) <= voxels**2)


def without_dura(labels: np.ndarray) -> np.ndarray:
    """The label map with the outer 2 mm of its CSF counted as skull.

    The maps' CSF reaches through the dura into the bone, which a T1 scan cannot tell from fluid. Left so, it makes the
    intracranial volume of a T1 scan a tenth too large, and it costs a proton-density scan the outer layer of its cortex.
    """
    return np.where(grown(np.isin(labels, OUTSIDE), DURA_VOXELS) & (labels == CSF), BONE, labels).astype(np.int16)


def with_raised_accumbens(labels: np.ndarray) -> np.ndarray:
    """The label map (RAS) with each accumbens grown 2 mm into the caudate, and without its lowest millimetre.

    No scan shows those borders, so the atlas alone places them. These maps put both lower than Neuromorphometrics' tracers
    and FreeSurfer do, and users compare our accumbens with theirs.
    """
    labels = labels.copy()
    for accumbens, caudate, cortex in ACCUMBENS_CAUDATE_CORTEX:
        inside = labels == accumbens
        labels[grown(inside, 2) & (labels == caudate)] = accumbens
        labels[inside & (~np.roll(inside, 1, axis=2) | grown(labels == cortex, 1))] = cortex
    return labels


def write_weighted_table(source: Path, target: Path) -> None:
    weights = {str(number): weight for numbers, weight in WEIGHTS.items() for number in numbers}
    with source.open(newline="") as given, target.open("w", newline="") as out:
        rows = [
            row | {"atlas_weight": weights.get(row["freesurfer_id"])} for row in csv.DictReader(given, delimiter="\t")
        ]
        writer = csv.DictWriter(out, list(rows[0]), delimiter="\t")
        writer.writeheader()
        writer.writerows(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    with tempfile.TemporaryDirectory() as work:
        for path in sorted(folder.glob("*_labels.nii.gz")):
            image = nibabel.as_closest_canonical(nibabel.load(path))
            labels = with_raised_accumbens(without_dura(np.asarray(image.dataobj).astype(np.int16)))
            nibabel.save(nibabel.Nifti1Image(labels, image.affine), Path(work, path.name))
        manifest = shutil.copyfile(folder / "subjects.csv", Path(work, "subjects.csv"))
        write_weighted_table(folder / "labels.tsv", Path(work, "labels.tsv"))
        hierseg.build_atlas(manifest, Path(work, "labels.tsv"), numbers="freesurfer", credit=CREDIT).save(TARGET)


if __name__ == "__main__":
    main()
