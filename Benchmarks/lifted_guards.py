"""What each guard of the fit is worth: `label` with that guard lifted, on hard heads whose labels are known.

    lifted_guards.py WORK [GUARD ...]

A guard is a limit that an ordinary head should not reach, so moving it by a third says little. WORK keeps each head's figures,
so a run can be resumed.
"""

import argparse
import json
import logging
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from varied_heads import Case
from whole_heads import case_of, is_bad

import hierseg
from hierseg.fit.learnt.settings import CLASSIFIERS
from hierseg.fit.settings import FIT
from hierseg.intensity.settings import INTENSITY
from hierseg.kernels.threads import available_cores
from hierseg.registration.settings import REGISTRATION

LIFTED: dict[str, tuple[Any, Any]] = {  # The settings that hold each guard, and a value at which it never acts.
    "close_range": (FIT, (-100, 100)),
    "loose_range": (FIT, (-100, 100)),
    "most_csf_variance": (FIT, 1e6),
    "most_grey_variance": (FIT, 1e6),
    "most_stretch": (REGISTRATION, 100),
    "least_jacobian": (REGISTRATION, -100),
    "least_variance": (INTENSITY, 1e-10),
    "outlier_density": (INTENSITY, 1e-10),
    "most_log_odds": (CLASSIFIERS, 20),
    "most_grey_over_white": (CLASSIFIERS, 100),
}
HEADS = [
    *(("varied", seed) for seed in range(1001, 1043, 3)),  # rendered in random contrasts
    *(("varied", seed) for seed in range(1002, 1020, 3)),  # real ones, varied
    *(("swollen", seed) for seed in (0, 6, 12, 18)),
]
KEPT = "none lifted"
Row = dict[str, Any]


def scored(case: Case) -> Row:
    try:
        result = hierseg.label(case.scan, threads=1)
    except hierseg.InputError:
        return {"aseg31": 0, "brain": 0, "fault": ""}
    return {**case.scores(result._segmentation.labels.data), "fault": ""}


def measured(work: Path, guards: list[str], head: tuple[str, int]) -> dict[str, Row]:
    logging.getLogger("hierseg").setLevel(logging.ERROR)
    path = work / "{}-{}.json".format(*head)
    rows = {}
    if path.exists():
        rows = json.loads(path.read_text())
    case = case_of(*head).case
    if KEPT not in rows:
        rows[KEPT] = scored(case) | {"about": case.about}
    for name in guards:
        if name not in rows:
            settings, value = LIFTED[name]
            with mock.patch.dict(vars(settings), {name: value}):
                rows[name] = scored(case)
    path.write_text(json.dumps(rows))
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("work", type=Path)
    parser.add_argument("guards", nargs="*", default=list(LIFTED), metavar="GUARD", help=", ".join(LIFTED))
    options = parser.parse_args()
    options.work.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor(available_cores()) as pool:
        heads = list(pool.map(partial(measured, options.work, options.guards), HEADS))
    print(f"With every guard, {sum(is_bad(rows[KEPT]) for rows in heads)} of {len(heads)} heads are bad.")
    for name in options.guards:
        gains = np.array([rows[name]["aseg31"] - rows[KEPT]["aseg31"] for rows in heads])
        print(
            f"{name}: {np.count_nonzero(gains)} heads change; aseg31 by {gains.mean():+.4f}, from {gains.min():+.4f} to "
            f"{gains.max():+.4f}; {sum(is_bad(rows[name]) for rows in heads)} bad. "
            f"The worst is {heads[gains.argmin()][KEPT]['about'].split(',')[0]}."
        )


if __name__ == "__main__":
    main()
