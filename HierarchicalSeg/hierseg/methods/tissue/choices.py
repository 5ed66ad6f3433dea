"""Checking what a user chooses for the tissue classes: the region, and the mixture's components."""

import re
from collections.abc import Sequence

import numpy as np

from hierseg.core.errors import InputError
from hierseg.core.run import warn
from hierseg.core.volume import Volume
from hierseg.fit.scans import Scans
from hierseg.methods.tissue.akm import MOST_COMPONENTS


def region_on_grid(scans: Scans, region: Volume | None) -> np.ndarray | None:
    if region is None:
        return None
    on_grid = scans.grid.take_labels(region) > 0
    share = on_grid.sum() * scans.grid.factors.prod() / np.count_nonzero(region.data)
    if not on_grid.any():
        raise InputError(region.source, "the mask misses the brain", "Give a mask drawn on this scan")
    if share < 0.9:
        warn(f"{1 - share:.0%} of the mask {region.source} lies far outside the brain, and was left unlabelled.")
    return on_grid


def chosen_components(
    method: str, components: str | Sequence[int] | None, assignment: str | None
) -> tuple[list[int] | None, list[int] | None]:
    if (components or assignment) and (method != "akm" or (components and assignment)):
        raise InputError(
            "components", "it goes with the akm method, and not together with an assignment", "Give one of the two"
        )
    if assignment:
        if not re.fullmatch(rf"[CGW]{{1,{MOST_COMPONENTS}}}", assignment.upper()) or re.search(
            r"(.)(?!\1).+\1", assignment.upper()
        ):
            remedy = f'Give up to {MOST_COMPONENTS} of C, G and W, each tissue in one run, as in "CCGGW"'
            raise InputError("assignment", f'"{assignment}" is not an assignment', remedy)
        return None, ["CGW".index(letter) for letter in assignment.upper()]
    if not components:
        return None, None
    if isinstance(components, str):
        words = re.split(r"[\s,;]+", components.strip())
    else:
        words = [str(n) for n in components]
    if (
        len(words) != 3
        or not all(word.isdecimal() for word in words)
        or not 0 < sum(map(int, words)) <= MOST_COMPONENTS
    ):
        raise InputError(
            "components",
            f'"{components}" is not three counts',
            f'Give those of CSF, grey and white, as in "2,3,2", up to {MOST_COMPONENTS} in all',
        )
    return [int(word) for word in words], None
