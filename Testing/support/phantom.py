"""A small, computed head whose labels are known."""

import nibabel
import numpy as np
from scipy import ndimage

NAMES = {
    2: ("Left white matter", "WM"), 41: ("Right white matter", "WM"), 3: ("Left cortex", "GM"), 42: ("Right cortex", "GM"),
    4: ("Left lateral ventricle", "CSF"), 43: ("Right lateral ventricle", "CSF"), 17: ("Left hippocampus", "GM"),
    53: ("Right hippocampus", "GM"), 18: ("Left amygdala", "GM"), 54: ("Right amygdala", "GM"), 16: ("Brain stem", "WM"),
}  # fmt: skip
T1 = {"CSF": 60, "GM": 170, "WM": 260}
T2 = {"CSF": 300, "GM": 170, "WM": 110}
SHAPE, MM = (44, 52, 46), 2.5


def affine(mm=MM):
    matrix = np.diag([mm, mm, mm, 1.0])
    matrix[:3, 3] = -(np.array(SHAPE) - 1) / 2 * mm
    return matrix


def labels(seed=0):
    """Seed 0 is the plain shape, and every other is bent in its own way."""
    points = (np.indices(SHAPE).T - (np.array(SHAPE) - 1) / 2).T * MM
    if seed:
        points = points + 60 * ndimage.gaussian_filter(
            np.random.default_rng(seed).normal(size=points.shape), (0, 5, 5, 5), mode="wrap"
        )
    x, y, z = points

    def ball(centre, radii):
        return sum(((p - c) / r) ** 2 for p, c, r in zip((abs(x), y, z), centre, radii, strict=True)) < 1

    data = np.zeros(SHAPE, np.int16)
    for left, right, inside in [
        (3, 42, ball((0, 0, 6), (42, 52, 38))),
        (2, 41, ball((0, 0, 6), (34, 44, 30))),
        (16, 16, ball((0, -14, -30), (9, 9, 20))),
        (4, 43, ball((10, 10, 15), (7, 20, 8))),
        (17, 53, ball((19, -12, -6), (8, 13, 7))),
        (18, 54, ball((19, 7, -6), (7, 8, 7))),
    ]:
        data[inside] = np.where(x < 0, left, right)[inside]
    return data


def image(data, contrast=T1, seed=0, noise=5):
    values = np.full(60, 10.0)
    for number, (_, tissue) in NAMES.items():
        values[number] = contrast[tissue]
    return np.abs(
        ndimage.gaussian_filter(values[data], 0.4) + np.random.default_rng(seed).normal(0, noise, data.shape)
    ).astype(np.float32)


def save(data, path, matrix=None):
    nibabel.save(nibabel.Nifti1Image(data, affine() if matrix is None else matrix, dtype=data.dtype), path)
    return path


def training_set(folder, seeds=(1, 2, 3), noise=5):
    """Writes train.csv and labels.tsv."""
    for seed in seeds:
        save(labels(seed), folder / f"s{seed}_labels.nii.gz")
        save(image(labels(seed), seed=seed, noise=noise), folder / f"s{seed}_T1.nii.gz")
    (folder / "train.csv").write_text(
        "subject,image,labels\n" + "".join(f"s{n},s{n}_T1.nii.gz,s{n}_labels.nii.gz\n" for n in seeds)
    )
    (folder / "labels.tsv").write_text(
        "id\tname\ttissue\n" + "".join(f"{n}\t{name}\t{tissue}\n" for n, (name, tissue) in NAMES.items())
    )
    return folder / "train.csv", folder / "labels.tsv"


def dice(a, b, numbers=None):
    numbers = np.unique(b[b > 0]) if numbers is None else numbers
    return np.array([2 * np.sum((a == n) & (b == n)) / (np.sum(a == n) + np.sum(b == n)) for n in numbers])
