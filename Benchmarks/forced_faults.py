"""Seeded fits that are made to go wrong, on which the judgement of a fit is calibrated and measured."""

from dataclasses import dataclass, replace

import numpy as np
import spoiled
from scipy.spatial.transform import Rotation
from varied_heads import DATA, Case, labelled_heads, real_head, unchanged, varied_case

from hierseg.atlas.model import AtlasModel
from hierseg.core.volume import Volume, scaling
from hierseg.fit.deformation import deformed
from hierseg.fit.estimate import Estimate
from hierseg.fit.placement import place
from hierseg.fit.scans import Scans
from hierseg.fit.settings import FIT
from hierseg.registration.search import about, tilts
from hierseg.registration.warp import Warp

FAULTS = ("size", "shift", "motion", "size", "shift", "motion", "voxel size")
SEEDS = range(2000, 2320)
# From this seed on, a real scan has no other fault than the one that is forced, so a single check must find it.
_FIRST_CLEAN, _CLEAN_FAULTS = 2210, ("motion", "motion", "block")
_FIRST_BRIEF = 2270  # From this seed on, the motion is strong but brief, which blurs the scan and makes few ghosts.
_STRONG_MOTION_MM = 5  # This is twice the thickness of the cortex, whose volume then means nothing.


@dataclass(frozen=True)
class Forced:
    case: Case
    fault: str
    linear: np.ndarray | None = None  # with `shift_mm`, the error that is put into the head's placement
    shift_mm: np.ndarray | None = None

    def misplaced_fit(self, atlas: AtlasModel) -> Estimate:
        assert self.linear is not None
        scans, centre = Scans.of([self.case.scan]), atlas.brain_landmarks.points_mm.mean(axis=0)
        matrix = about(self.linear, centre, centre + self.shift_mm) @ place(atlas, scans, tilts()).matrix
        return deformed(atlas, scans, Warp.affine(matrix, scans.extent_mm, 100), FIT.levels)


def _stripped_case(random: np.random.Generator) -> Case:
    scans = sorted(DATA.glob("oasis/train/*_T1.nii.gz"))
    scan = scans[random.integers(len(scans))]
    head = real_head(scan, scan.with_name(scan.name.replace("_T1", "_labels")))
    return unchanged(spoiled.resized(head, random.uniform(1, 1.6)), scan.name)


def _block(case: Case, random: np.random.Generator) -> Case:
    """30 to 55 mm along each axis, from somewhere near the middle of the brain."""
    mm = case.scan.spacing_mm
    centre = np.argwhere(case.reference > 0).mean(axis=0) + random.uniform(-25, 25, 3) / mm
    half = random.uniform(15, 27, 3) / mm
    box = tuple(slice(int(low), int(high)) for low, high in zip(centre - half, centre + half, strict=True))
    return Case(case.scan.like(case.scan.data[box]), case.reference[box], np.eye(4), f"{case.about}; a block")


def forced_case(seed: int) -> Forced:
    """Every fifth seed gives a skull-stripped scan."""
    random, fault = np.random.default_rng([seed, 1]), FAULTS[seed % len(FAULTS)]
    if seed >= _FIRST_CLEAN:
        path, labels = labelled_heads()[random.integers(12, 24)]
        case, fault = unchanged(real_head(path, labels), path.name), _CLEAN_FAULTS[seed % len(_CLEAN_FAULTS)]
    else:
        if seed % 5:
            case = varied_case(seed)
        else:
            case = _stripped_case(random)
    scan, direction = case.scan, Rotation.random(random_state=random).apply([1, 0, 0])
    if seed >= _FIRST_BRIEF:
        mm, head = random.uniform(_STRONG_MOTION_MM, 8), spoiled.Head(scan.data, scan.affine, np.empty(0))
        scan = scan.like(spoiled.shaken(head, mm, at_rest=random.uniform(0.25, 0.45)).values)
        return Forced(replace(case, scan=scan, about=f"{case.about}; brief motion of {mm:.1f} mm"), "strong motion")
    if fault == "block":
        return Forced(_block(case, random), fault)
    if fault == "size":
        volume = random.uniform(1.3, 2.1) ** random.choice([-1, 1])
        case = replace(case, about=f"{case.about}; placed at {1 / volume:.2f} times its volume")
        return Forced(case, fault, np.cbrt(volume) * np.eye(3), random.uniform(0, 5) * direction)
    if fault == "shift":
        mm, turn = random.uniform(10, 35), Rotation.from_rotvec(random.normal(0, 8, 3), degrees=True).as_matrix()
        return Forced(replace(case, about=f"{case.about}; shifted by {mm:.0f} mm"), fault, turn, mm * direction)
    if fault == "motion":
        mm, head = random.uniform(2, 9), spoiled.Head(scan.data, scan.affine, np.empty(0))
        if seed // 2 % 2:
            moving = spoiled.restless(head, mm, random)
        else:
            moving = spoiled.shaken(head, mm)
        values = moving.values
        case = replace(case, scan=scan.like(values), about=f"{case.about}; motion of {mm:.1f} mm")
        if mm > _STRONG_MOTION_MM:
            fault = "strong motion"
        return Forced(case, fault)
    factor, axis = random.uniform(1.5, 2) ** random.choice([-1, 1]), random.integers(4)
    wrong = np.where((np.arange(3) == axis) | (axis == 3), factor, 1)
    scan = Volume(scan.data, scan.affine @ scaling(wrong))
    return Forced(replace(case, scan=scan, about=f"{case.about}; voxel size times {wrong.round(2)}"), fault)
