"""From a label map of the cortex alone to its surfaces, laid on an atlas that was built without it. No image is read."""

from pathlib import Path

import numpy as np
from build_cortex_atlas import INSIDE, with_inside
from scipy import ndimage

import hierseg
from hierseg.atlas.divided import LEFT, RIGHT
from hierseg.core.cortical_regions import REGIONS
from hierseg.core.grid import Samples
from hierseg.core.volume import canonical
from hierseg.fit.learnt.tissue_box import BrainBox
from hierseg.methods.cortex import naming
from hierseg.methods.surfaces.anatomy import Anatomy
from hierseg.methods.surfaces.drawing import hemispheres
from training.fitting import save_arrays


def save_ribbon(path: Path, atlas: Path, target: Path) -> None:
    labels = canonical(with_inside(path)).data
    cortex, white = labels > INSIDE, labels == INSIDE
    nearest = labels[tuple(ndimage.distance_transform_edt(~cortex, return_distances=False, return_indices=True))]
    on_left = nearest < 2000

    voxels = Samples.within(ndimage.binary_dilation(cortex | white, iterations=5), np.ones(3))
    tissues = np.select([cortex & on_left, cortex, white], [LEFT, RIGHT, naming.WHITE], naming.OUTSIDE).astype(np.uint8)
    warp = naming.matched(hierseg.load_atlas(atlas)._model, voxels, voxels.read(tissues), np.eye(3))

    box = BrainBox(tuple(slice(0, n) for n in labels.shape), np.ones(3))
    shares = (ndimage.gaussian_filter(mask.astype(np.float32), 0.55) for mask in (white, cortex))
    index_of = np.zeros(1000, np.uint8)
    index_of[[region.number for region in REGIONS]] = range(len(REGIONS))
    arrays = {"pose": warp.matrix[:3, :3]}
    for own in hemispheres(Anatomy(box, next(shares), next(shares), on_left)):
        middle = (own.white + own.pial) / 2
        found = {"triangles": own.mesh.triangles, "white": own.white, "pial": own.pial, "is_cortex": own.is_cortex}
        found |= {"in_atlas": warp(middle), "regions": index_of[nearest[tuple(middle.round().astype(int).T)] % 1000]}
        arrays |= {f"{own.side} {name}": values for name, values in found.items()}
    save_arrays(target, arrays)
