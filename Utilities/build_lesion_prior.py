"""Build Resources/Atlases/lesions.npz: how often white-matter lesions lie at each place of the shipped atlas.

build_lesion_prior.py FOLDER    FOLDER holds lesion masks in MNI space, where the sample scan lies too
"""

import argparse
from pathlib import Path

import numpy as np
from scipy import ndimage

import hierseg
from hierseg.fit.driver import searched_fit
from hierseg.fit.scans import Scans
from hierseg.io.images.volumes import read_labels, read_scan
from hierseg.io.models import resources

SPACING_MM, BLUR_MM = 3.0, 4.0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    paths = sorted(parser.parse_args().folder.glob("*.nii.gz"))
    atlas = hierseg.load_atlas()._model
    fit = searched_fit(atlas, Scans.of([read_scan(resources.sample_scan())]))[0]
    grid = fit.scans.grid
    share = np.mean(
        [fit.voxels.read(read_labels(path).resampled(grid.shape, grid.affine, 0).data > 0) for path in paths], axis=0
    )
    edges = [np.arange(-0.5, mm / SPACING_MM + 1) * SPACING_MM for mm in atlas.priors.extent_mm]
    total, count = (
        ndimage.gaussian_filter(np.histogramdd(fit.atlas_points, edges, weights=weights)[0], BLUR_MM / SPACING_MM)
        for weights in (share, None)
    )
    frequency = (total / np.maximum(count, 1)).astype(np.float16)
    np.savez_compressed(
        resources.lesion_prior(), version=1, frequency=frequency, spacing_mm=SPACING_MM, people=len(paths)
    )


if __name__ == "__main__":
    main()
