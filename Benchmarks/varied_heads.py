"""Seeded heads whose labels are known: real scans that are varied, and scans rendered from whole-head label maps."""

from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np
import spoiled
from common import SHARED, score
from scipy import ndimage
from scipy.spatial.transform import Rotation
from spoiled import Head

from hierseg.core.volume import Volume, bounding_box, canonical, scaling, translation
from hierseg.io.images.volumes import read_labels, read_scan
from hierseg.io.models.resources import sample_scan

DATA = SHARED / "data"
VENTRICLES = (4, 43)
CONTRASTS = {  # the mean of CSF, grey matter and white matter
    "T1": (0.2, 0.65, 1.0),
    "T2": (2.4, 1.35, 1.0),
    "PD": (1.35, 1.25, 1.0),
    "FLAIR": (0.2, 1.25, 1.0),
    "white matter nulled": (2.5, 3.0, 1.0),
}


@dataclass(frozen=True)
class Case:
    scan: Volume
    reference: np.ndarray  # FreeSurfer's numbers on the grid of the source, with -1 where the scan shows nothing
    to_scan: np.ndarray  # from the reference's voxel indices to the scan's
    about: str

    def scores(self, labels: np.ndarray) -> dict[str, float]:
        """By the shared scorer, for labels on the scan's grid."""
        found = Volume(labels, np.eye(4)).resampled(self.reference.shape, self.to_scan, order=0).data
        box = bounding_box((found > 0) | (self.reference > 0))
        shown = self.reference[box] >= 0
        return score.score_agree(found[box].astype(int) * shown, self.reference[box].astype(int) * shown)


def real_heads() -> list[tuple[Path, Path]]:
    """Each T1 scan with the labels that another program computed for it."""
    pairs = [(path, path.with_name(path.name.replace("_T1", "_labels"))) for path in sorted(DATA.glob("heads/*_T1*"))]
    pairs += [(DATA / f"freesurfer/{n}_T1.mgz", DATA / f"freesurfer/{n}_labels.nii.gz") for n in "ab"]
    peer = DATA / "peer-results"
    return [
        *pairs,
        (sample_scan(), peer / "colin27_samseg.nii.gz"),
        (DATA / "scans/a_T1.nii.gz", peer / "a_T1_samseg.nii.gz"),
    ]


@lru_cache(1)
def real_head(scan_path: Path, labels_path: Path) -> Head:
    scan = canonical(read_scan(scan_path))
    labels = read_labels(labels_path).resampled(scan.data.shape, scan.affine, order=0).data.astype(int)
    if labels_path.parent.name != "freesurfer" and "samseg" not in labels_path.name:
        labels = score.oasis_to_freesurfer(labels)
    labels = np.select([labels // 1000 == 1, labels // 1000 == 2, labels > 100], [3, 42, 0], labels)
    values = scan.data.astype(np.float32) / np.float32(np.median(scan.data[labels == 2]))
    return Head(values, scan.affine, labels.astype(np.int16))


def rendered_head(path: Path, random: np.random.Generator) -> tuple[Head, str]:
    """A label map painted in a usual contrast, or in a random one, with texture. Each structure varies a little."""
    traced = canonical(read_labels(path))
    box = bounding_box(traced.data > 0, 8)
    labels = traced.data[box].astype(np.int16)
    name = str(random.choice([*CONTRASTS, "random"]))
    usual = CONTRASTS.get(name) or random.permutation([0.4, 0.9, 1.4])
    csf, grey, white = np.array(usual) * random.uniform(0.95, 1.05, 3)
    top = max(csf, grey, white)
    mean = random.uniform(0.3, 0.9, 600) * top
    mean[[0, 515]] = 0, random.uniform(0.03, 0.2) * top
    mean[511], mean[506] = random.uniform(0.5, 1.8) * top, csf
    mean[[4, 43, 5, 44, 14, 15, 24, 72]] = csf
    mean[[136, 137, 163, 164, 30, 62]] = (csf + grey) / 2
    whiteness = {"white": 1, "cerebellum_white": 0.95, "brain_stem": 0.85, "ventral_dc": 0.8, "pallidum": 0.75}
    whiteness |= {"thalamus": 0.5, "putamen": 0.35, "caudate": 0.2, "accumbens": 0.1}
    whiteness |= dict.fromkeys(("cortex", "cerebellum_cortex", "hippocampus", "amygdala"), 0.0)
    for structure, share in whiteness.items():
        mean[list(score.PAIRS[structure])] = grey + (share + random.normal(0, 0.04)) * (white - grey)
    mean[[25, 57]], mean[[85, 512, 530]] = (grey + white) / 2, white
    coarse = random.standard_normal(np.array(labels.shape) // 3 + 1, np.float32)
    texture = coarse.repeat(3, 0).repeat(3, 1).repeat(3, 2)[tuple(slice(n) for n in labels.shape)]
    values = mean.astype(np.float32)[labels] * (1 + texture * np.where(labels > 500, np.float32(0.3), np.float32(0.03)))
    numbers = np.where(np.arange(600) < 100, np.arange(600), 0).astype(np.int16)
    numbers[[136, 137, 163, 164]] = 31, 31, 63, 63
    values = ndimage.gaussian_filter(values / np.float32(top), 0.5)
    return Head(values, traced.affine, numbers[labels]), f"{path.name[:2]} as {name}"


def with_ventricles(head: Head, ml: float) -> Head:
    """The lateral ventricles swollen to about this volume. The brain gives way smoothly, and the skull stays."""
    step = np.maximum(1, np.round(2 / head.mm)).astype(int)
    small, mm = head.labels[tuple(slice(None, None, s) for s in step)], step * head.mm
    free = np.clip(ndimage.distance_transform_edt(ndimage.binary_closing(small > 0, iterations=4), mm) / 22, 0, 1)
    grid = np.indices(small.shape).astype(np.float32)
    source, fluid = grid, np.isin(small, VENTRICLES).astype(np.float32)
    now = fluid
    for _ in range(120):  # each step moves tissue down the gradient of the ventricles' potential
        if now.sum() * mm.prod() >= 1000 * ml:
            break
        potential = sum(width**2 * ndimage.gaussian_filter(now, width / mm) for width in (3, 6, 12))
        pull = np.array(np.gradient(potential, *mm)) * free
        at = grid + (0.7 * pull / np.abs(pull).max() / mm[:, None, None, None]).astype(np.float32)
        source = np.array([ndimage.map_coordinates(axis, at, order=1, mode="nearest") for axis in source])
        now = ndimage.map_coordinates(fluid, source, order=1)
    whole = np.indices(head.labels.shape, np.float32)
    for axis in range(3):
        whole[axis] += step[axis] * ndimage.affine_transform(
            source[axis] - grid[axis], 1 / step, output_shape=head.labels.shape, order=1, mode="nearest"
        )
    values, labels = (ndimage.map_coordinates(data, whole, order=n) for data, n in ((head.values, 1), (head.labels, 0)))
    return Head(values, head.affine, labels)


def with_fat(head: Head, gain: float) -> Head:
    """Bright tissue outside the brain made brighter, or darker as by fat suppression."""
    outside = ~ndimage.maximum_filter(head.labels > 0, 2 * np.round(3 / head.mm).astype(int) + 1)
    fat = np.clip((head.values - 0.6) / 0.4, 0, 1) * outside
    return replace(head, values=(head.values * gain**fat).astype(np.float32))


def with_neck(head: Head, mm: float, random: np.random.Generator) -> Head:
    """The lowest slice that shows the head, continued downwards with fresh texture."""
    area = np.count_nonzero(head.values > 0.3, axis=(0, 1))
    low, count = int(np.argmax(area > 0.35 * area.max())), round(mm / head.mm[2])
    low = min(low, bounding_box(head.labels > 0)[2].start)
    flesh = ndimage.gaussian_filter(random.standard_normal((*head.values.shape[:2], count), np.float32), 4 / head.mm)
    neck = head.values[:, :, low, None] * np.clip(1 + 0.3 * flesh / flesh.std(), 0.1, 2)
    labels = np.pad(head.labels[:, :, low:], ((0, 0), (0, 0), (count, 0)))
    return Head(np.concatenate([neck, head.values[:, :, low:]], axis=2), head.affine, labels)


def unchanged(head: Head, about: str = "") -> Case:
    return Case(Volume(head.values, head.affine), head.labels, np.eye(4), about)


def scanned(head: Head, random: np.random.Generator, about: str) -> Case:
    """The head at another size and pose, in another field of view and voxel size, under a bias field and noise."""
    fat, bias, neck = np.exp(random.uniform(-0.7, 0.7)), random.uniform(1, 2.5), random.uniform(-60, 100)
    head = with_fat(head, fat)
    if neck > 10:
        head = with_neck(head, neck, random)
    head = spoiled.biased(head, bias)
    size, degrees = random.uniform(0.8, 1.25), random.uniform(-1, 1, 3) * (25, 12, 15)
    stretch = np.exp(random.uniform(-0.05, 0.05, 3))
    linear = np.eye(4)
    linear[:3, :3] = (
        Rotation.from_euler("xyz", degrees, degrees=True).as_matrix() * np.cbrt(size / stretch.prod()) * stretch
    )
    to_mm = linear @ scaling(head.mm)
    mm = np.full(3, random.uniform(1.2, 1.6))
    if head.mm.max() < 1.5:  # a scan of 2 mm cannot be made coarser and still be judged by the same limits
        mm[:] = random.uniform(1.0, 1.8)
        mm[random.integers(3)] = random.uniform(1.0, 3.0)
    brain = (np.argwhere(head.labels[::2, ::2, ::2] > 0) * 2) @ to_mm[:3, :3].T
    low = brain.min(axis=0) - random.uniform((5, 5, -8), (45, 45, 25)) - [0, 0, max(neck, 0)]
    high = brain.max(axis=0) + random.uniform((5, 5, 0), (45, 45, 40))
    shape, to_scan = tuple(((high - low) / mm).astype(int)), scaling(1 / mm) @ translation(-low) @ to_mm
    sharp = ndimage.gaussian_filter(head.values, 0.3 * np.sqrt(np.maximum((mm / head.mm) ** 2 - 1, 0)))
    if head.mm.max() > 1.5:
        order = 3
    else:
        order = 1
    values = ndimage.affine_transform(sharp, np.linalg.inv(to_scan), output_shape=shape, order=order)
    noise = random.uniform(0.005, 0.03) * np.median(head.values[head.labels > 0])
    values = np.hypot(
        values + noise * random.standard_normal(shape, np.float32), noise * random.standard_normal(shape, np.float32)
    )
    shown = Volume(np.ones(shape, np.uint8), np.eye(4)).resampled(head.labels.shape, to_scan, order=0).data > 0
    about += f", size {size:.2f}, pose {degrees.round()}, fat {fat:.1f}, bias {bias:.1f}, neck {max(neck, 0):.0f}, {mm.round(1)} mm"
    return Case(Volume(values.astype(np.float32), scaling(mm)), np.where(shown, head.labels, -1), to_scan, about)


def labelled_heads() -> list[tuple[Path, Path]]:
    """Every real T1 scan that has reference labels, with or without its skull."""
    scans = [
        path for folder in ("ageing", "oasis/train", "oasis/test") for path in sorted(DATA.glob(f"{folder}/*_T1*"))
    ]
    pairs = [(path, path.with_name(path.name.replace("_T1", "_labels"))) for path in scans]
    return [*real_heads(), (DATA / "freesurfer/c_T1.mgz", DATA / "freesurfer/c_labels.nii.gz"), *pairs]


def varied_case(seed: int) -> Case:
    """Two seeds in three give a real head, and the third a rendered one."""
    random = np.random.default_rng(seed)
    if seed % 3 == 2:
        maps = sorted(DATA.glob("head-labels/*_labels.nii.gz"))
        head, about = rendered_head(maps[random.integers(len(maps))], random)
    else:
        pairs = real_heads()
        scan, labels = pairs[random.integers(len(pairs))]
        head, about = real_head(scan, labels), scan.name.split(".")[0]
    return scanned(head, random, about)
