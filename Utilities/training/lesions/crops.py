"""Crops of rendered patients. Rendering one takes longer than learning from it, so each is kept and used several times."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from zlib import crc32

import numpy as np
import torch
from scipy import ndimage
from torch.nn import functional

from hierseg.methods.lesions.network import VENTRICLE, Picture, from_the_middle, may_hold_lesions
from training.fitting import save_arrays, shipped
from training.lesions.heads import Head
from training.lesions.painting import Anatomy, flair_picture, t1_picture
from training.scanning import scanned, usual_voxel_mm

CELLS = 32  # along each side of a crop


def save_crop(head_path: Path, masks: Sequence[Path], target: Path) -> None:
    """The target's name seeds it."""
    random, head = np.random.default_rng(crc32(target.name.encode())), _head(head_path)
    first = _first_cell(head, random)
    own = tuple(slice(a, a + CELLS) for a in first)
    part = tuple(slice(a, a + 2 * CELLS) for a in 2 * first + random.integers(-1, 2, 3))
    prior, in_atlas = head.prior[own], head.in_atlas[own]
    collapsed = (prior[..., VENTRICLE] / np.float32(255)).repeat(2, 0).repeat(2, 1).repeat(2, 2)
    mask = _mask(masks[int(random.integers(len(masks)))])
    anatomy = Anatomy.of(head, part, collapsed, _laid(mask, in_atlas, random), random)

    flair_mm, t1_mm = _voxel_sizes(random)
    flair = Picture.of_flair(*scanned(*flair_picture(anatomy, random), random, lambda _: flair_mm))
    values, levels = t1_picture(anatomy, random)
    if random.random() < 0.6:  # The two scans are never aligned exactly.
        values = ndimage.shift(values, random.normal(0, 0.35, 3), order=1, mode="nearest")
    t1 = Picture.of_t1(*scanned(values, levels, random, lambda _: t1_mm))
    arrays = {
        "flair": flair.values,
        "flair_hints": flair.hints,
        "t1": t1.values,
        "t1_hints": t1.hints,
        "places": from_the_middle(in_atlas, shipped().priors.extent_mm),
        "place": head.place[own],
        "share": anatomy.share,
    }
    save_arrays(target, {name: values.astype(np.float16) for name, values in arrays.items()} | {"prior": prior})


@lru_cache(maxsize=1)
def _head(path: Path) -> Head:
    return Head(**np.load(path))


@lru_cache(maxsize=32)
def _mask(path: Path) -> np.ndarray:
    return np.asarray(np.load(path)["inside"] > 0)


def _first_cell(head: Head, random: np.random.Generator) -> np.ndarray:
    """Half of the crops lie where lesions are common."""
    cells, least = np.array(head.prior.shape[:3]), random.choice([-np.inf, 0.5])
    while not may_hold_lesions(head.prior[at := tuple(random.integers(cells))] / 255) or head.place[at] < least:
        pass
    return np.asarray(np.clip(np.array(at) - CELLS // 2, 1, cells - CELLS - 1))


def _laid(mask: np.ndarray, in_atlas: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """A patient's mask or its mirror image in a crop. Its lesions lie up to a few millimetres from their own places."""
    knots = torch.from_numpy(in_atlas).permute(3, 0, 1, 2)[None]
    points = functional.interpolate(knots, (2 * CELLS,) * 3, mode="trilinear")[0].numpy()
    points = np.rint(points + random.normal(0, 1.5, (3, 1, 1, 1))).astype(int)
    at = tuple(x.clip(0, n - 1) for x, n in zip(points, mask.shape, strict=True))
    return np.asarray(mask[:: random.choice([-1, 1])][at])


def _voxel_sizes(random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Of the FLAIR and of the T1 scan. A clinic's FLAIR scan often has thick slices, and then its T1 scan may have the same."""
    flair, t1 = (usual_voxel_mm(random, thick=0.05) for _ in range(2))
    if random.random() < 0.4:
        flair = np.ones(3)
        flair[random.choice(3, p=(0.15, 0.1, 0.75))] = random.uniform(2, 7.5)
        if random.random() < 0.5:
            t1 = flair
    return flair, t1
