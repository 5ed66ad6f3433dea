"""How much of a known change is measured, and how much is measured where there is none.

    visits.py simulated    a smooth warp shrinks the hippocampi and the cortex and swells the ventricles of three scans
    visits.py rescans      the two people who were scanned twice

Both need ../shared. Each simulated visit has its own pose, bias field and noise.
"""

import argparse

import numpy as np
from common import SHARED
from scipy import fft, ndimage
from scipy.spatial.transform import Rotation

import hierseg
from hierseg.core.volume import Volume
from hierseg.io.volumes import read_scan

DATA = SHARED / "data"
CHANGED = {"hippocampus": ((17, 53), -1), "cortex": ((3, 42), -0.5), "ventricles": ((4, 43), 1)}
DEEP = (10, 49, 11, 50, 12, 51, 13, 52, 17, 53, 18, 54)


def displacement(growth: np.ndarray) -> np.ndarray:
    """The smoothest field (3, X, Y, Z) whose divergence is minus `growth`, in voxels."""
    waves = np.meshgrid(
        *(2 * np.pi * fft.fftfreq(n).astype(np.float32) for n in growth.shape), indexing="ij", sparse=True
    )
    potential = fft.fftn(growth) / np.maximum(sum(wave**2 for wave in waves), 1e-9)
    return np.array([fft.ifftn(1j * wave * potential).real for wave in waves], np.float32)


def rescanned(scan: Volume, field: np.ndarray, random: np.random.Generator) -> Volume:
    places = np.indices(scan.data.shape, np.float32)
    centre = (np.array(scan.data.shape, np.float32) / 2)[:, None, None, None]
    turn = Rotation.from_rotvec(random.normal(0, 0.04, 3)).as_matrix().astype(np.float32)
    slope = np.einsum("a,axyz->xyz", random.normal(0, 0.06, 3), places / centre - 1)
    places = (
        np.einsum("ab,bxyz->axyz", turn, places - centre)
        + centre
        + random.uniform(-2, 2, (3, 1, 1, 1)).astype(np.float32)
    )
    places += [ndimage.map_coordinates(own, places, order=1, mode="nearest") for own in field]
    values = ndimage.map_coordinates(scan.data, places, np.float32, order=3)
    shown = ndimage.map_coordinates((scan.data > 0).view(np.uint8), places, order=0)
    noise = random.normal(0, 0.02 * np.percentile(scan.data[scan.data > 0], 90), values.shape)
    return Volume((np.abs(values * np.exp(slope) + noise) * shown).astype(np.float32), scan.affine)


def simulated(name: str, change: float, seed: int) -> tuple[list[Volume], dict[str, float]]:
    """Two visits, and the true change of each structure as `label` outlines it in the scan that they are made from."""
    scan, random = read_scan(DATA / name), np.random.default_rng(seed)
    labels = hierseg.label(scan)._segmentation.labels.data
    masks = {key: np.isin(labels, numbers) for key, (numbers, _) in CHANGED.items()}
    growth = sum(change * CHANGED[key][1] * mask.astype(np.float32) for key, mask in masks.items())
    field = displacement(ndimage.gaussian_filter(growth, 1))
    jacobian = np.linalg.det(
        np.eye(3, dtype=np.float32) + np.moveaxis(np.array([np.gradient(own) for own in field]), (0, 1), (3, 4))
    )
    truth = {key: float((1 / jacobian[mask]).mean() - 1) for key, mask in masks.items()}
    return [rescanned(scan, own, random) for own in (0 * field, field)], truth


def changes(results: list[hierseg.Result], groups: list[tuple[int, ...]]) -> np.ndarray:
    tables = [{row["id"]: row["partial_volume_mm3"] for row in result.tables["volumes.csv"]} for result in results]
    before, after = (np.array([sum(table[n] for n in group) for group in groups]) for table in tables)
    return after / before - 1


CASES = (("oasis/train/1000_T1.nii.gz", 0.03), ("freesurfer/a_T1.mgz", 0.07), ("oasis/train/1002_T1.nii.gz", 0.12))
PAIRS = (("1003", "1023"), ("1018", "1038"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("set", choices=("simulated", "rescans"))
    if parser.parse_args().set == "rescans":
        for pair in PAIRS:
            found = hierseg.visits([DATA / f"oasis/test/{n}_T1.nii.gz" for n in pair])
            print(pair, f"deep structures differ by {np.abs(changes(found.results, [(n,) for n in DEEP])).mean():.2%}")
        return
    for seed, (name, change) in enumerate(CASES):
        scans, truth = simulated(name, change, seed)
        print(name, "true change", {key: f"{value:.1%}" for key, value in truth.items()})
        for way, results in (("together", hierseg.visits(scans).results), ("apart", [hierseg.label(x) for x in scans])):
            share = changes(results, [numbers for numbers, _ in CHANGED.values()]) / list(truth.values())
            print(f"  share measured {way}:", share.round(2), flush=True)


if __name__ == "__main__":
    main()
