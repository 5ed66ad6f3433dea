"""Build Resources/Atlases/whole-head.hsatlas from the SynthSeg training label maps.

build_shipped_atlas.py FOLDER    FOLDER holds subjects.csv, labels.tsv and the 20 maps
"""

import argparse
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


def without_dura(labels: np.ndarray) -> np.ndarray:
    """The label map with the outer 2 mm of its CSF counted as skull.

    The maps' CSF reaches through the dura into the bone, which a T1 scan cannot tell from fluid. Left so, it makes the
    intracranial volume of a T1 scan a tenth too large, and it costs a proton-density scan the outer layer of its cortex.
    """
    offsets = np.indices((2 * DURA_VOXELS + 1,) * 3) - DURA_VOXELS
    beside = ndimage.binary_dilation(np.isin(labels, OUTSIDE), (offsets**2).sum(axis=0) <= DURA_VOXELS**2)
    return np.where(beside & (labels == CSF), BONE, labels).astype(np.int16)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    with tempfile.TemporaryDirectory() as work:
        for path in sorted(folder.glob("*_labels.nii.gz")):
            image = nibabel.load(path)
            labels = without_dura(np.asarray(image.dataobj).astype(np.int16))
            nibabel.save(nibabel.Nifti1Image(labels, image.affine), Path(work, path.name))
        manifest = shutil.copyfile(folder / "subjects.csv", Path(work, "subjects.csv"))
        hierseg.build_atlas(manifest, folder / "labels.tsv", numbers="freesurfer", credit=CREDIT).save(TARGET)


if __name__ == "__main__":
    main()
