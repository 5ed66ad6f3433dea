"""How often `label` goes wrong on whole heads, and how often it says so.

    whole_heads.py real WORK        every real head that has reference labels, as it is
    whole_heads.py unlabelled WORK  the other real scans, and a third of the folder that the variable DS002748 names
    whole_heads.py varied WORK      300 seeded heads: real ones varied, and ones rendered in random contrasts
    whole_heads.py forced WORK      320 seeded fits that were made to go wrong
    whole_heads.py swollen WORK     heads whose ventricles were swollen to 120 ml
    whole_heads.py calibrate WORK   the weights of fit/confidence.py from the cases in WORK, and how well such weights warn

A result is bad if its `brain` Dice is under 0.91 or its `aseg31` under 0.75, or if it had a wrong voxel size or over 5 mm of
motion, or was a small block. WORK keeps each case's figures and a picture, so a run can be resumed.
"""

import argparse
import json
import os
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any
from unittest import mock

from hierseg.fit.judgement_settings import JUDGEMENT

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import forced_faults
import numpy as np
from forced_faults import Forced, forced_case
from scipy import optimize, special
from varied_heads import DATA, Case, labelled_heads, real_head, unchanged, varied_case, with_ventricles

import hierseg
from hierseg.atlas.model import AtlasModel
from hierseg.fit import confidence
from hierseg.fit.driver import searched_fit
from hierseg.fit.model import Fit
from hierseg.fit.quality import Quality
from hierseg.fit.scans import Scans
from hierseg.io.images.volumes import read_scan
from hierseg.kernels.threads import available_cores
from hierseg.methods.mrf.labeller import label_voxels
from hierseg.methods.outcome import fitted_segmentation
from hierseg.pipeline.additions import Additions
from hierseg.report.pictures import overlays, png

SHOWN = ("aseg31", "brain", "caudate", "ventricle", "confidence")
SEEDS = {
    "real": range(len(labelled_heads())),
    "varied": range(1000, 1300),
    "forced": forced_faults.SEEDS,
    "swollen": range(0, 19, 3),
}
CALIBRATED = ("real", "unlabelled", "varied", "forced")
ALWAYS_BAD = ("voxel size", "strong motion", "block")
Row = dict[str, Any]


@cache
def shipped() -> AtlasModel:
    return hierseg.load_atlas()._model


def case_of(kind: str, seed: int) -> Forced:
    if kind == "forced":
        return forced_case(seed)
    if kind == "varied":
        return Forced(varied_case(seed), "")
    if kind == "unlabelled":
        path = unlabelled_scans()[seed]
        return Forced(Case(read_scan(path), np.empty(0), np.eye(4), path.name), "")
    scan, labels = labelled_heads()[seed]
    head = real_head(scan, labels)
    if kind == "swollen":
        head = with_ventricles(head, 120)
    return Forced(unchanged(head, scan.name), "")


def unlabelled_scans() -> list[Path]:
    """Real scans with no reference labels for these structures, and no tumour. They count as good, so look at their pictures."""
    patterns = (
        "ibsr/*_T1*",
        "lesions/[lm]*_T1*",
        "lesions/*_FLAIR*",
        "scans/[bdf]_*",
        "scans/a_PD*",
        "scans/c_T2*",
        "visits/*",
    )
    if "DS002748" in os.environ:
        more = sorted(Path(os.environ["DS002748"]).glob("sub-*/anat/*_T1w.nii.gz"))[::3]
    else:
        more = []
    return [*(path for pattern in patterns for path in sorted(DATA.glob(pattern))), *more]


def measured(work: Path, kind: str, seed: int) -> Row:
    kept, atlas = work / f"{kind}-{seed}.json", shipped()
    if kept.exists():
        return dict(json.loads(kept.read_text()))
    own = case_of(kind, seed)
    if own.linear is None:
        estimate, quality = searched_fit(atlas, Scans.of([own.case.scan]))
    else:
        estimate = own.misplaced_fit(atlas)
        quality = Quality.of(estimate)
    scores = dict.fromkeys(SHOWN, np.nan)
    if own.fault not in ALWAYS_BAD:
        fit = Additions().added(Fit.of(estimate), quality)[0]
        result = fitted_segmentation(fit, quality, *label_voxels(fit, "anisotropic"))
        kept.with_suffix(".png").write_bytes(png(np.hstack(list(overlays(result, (0.5,)).values()))))
        if kind != "unlabelled":
            scores = own.case.scores(result.labels.data)
    row = {"seed": seed, "about": own.case.about, "fault": own.fault, **scores, **quality.figures()}
    kept.write_text(json.dumps(row))
    return row


def is_bad(row: Row) -> bool:
    return bool(row["brain"] < 0.91 or row["aseg31"] < 0.75 or row["fault"] in ALWAYS_BAD)


def checks(row: Row) -> dict[str, float]:
    return {name: row.get(name, np.nan) for name in confidence.TERMS}


def warned(row: Row) -> bool:
    """By today's weights, whatever they were when the row was made."""
    sure = confidence.confidence(checks(row), row["size"], row["stretch"])
    by_rule = row["misfit_ml"] > JUDGEMENT.most_misfit_ml or confidence.may_be_misplaced(checks(row), row["shown"])
    return bool(sure < JUDGEMENT.doubtful or by_rule)


def print_warnings(rows: list[Row], warnings: list[bool]) -> None:
    for name, side in (("bad", True), ("good", False)):
        own = [flag for row, flag in zip(rows, warnings, strict=True) if is_bad(row) == side]
        print(f"Warned of {sum(own)} of {len(own)} {name} results.")


def regression(cases: list[tuple[str, Row]]) -> tuple[float, dict[str, confidence.Term]]:
    """A logistic regression in which no check may lower the doubt by rising.

    Bad results, good results on real scans and the other good results each make up a third of its weight.
    Some bad results show in no check. Their share is fitted too, or they would flatten the weights of every check.
    """
    cases = [(kind, row) for kind, row in cases if row["fault"] not in ("voxel size", "block")]  # Rules find those.
    bad, real = np.array([is_bad(row) for _, row in cases]), np.array([kind in CALIBRATED[:2] for kind, _ in cases])
    group = np.where(bad, 0, 1 + real)
    counts = (len(cases) / 3 / np.bincount(group))[group]
    x = np.array([[term.scale(checks(row)[name]) for name, term in confidence.TERMS.items()] for _, row in cases])
    usual = np.nanmedian(x[~bad], axis=0)
    x = np.nan_to_num(x - usual)

    def loss(p: np.ndarray) -> float:
        probability = special.expit(p[1] + np.maximum(x * p[2:], JUDGEMENT.better_than_usual).sum(axis=1))
        probability = np.clip(p[0] + (1 - p[0]) * probability, 1e-9, 1 - 1e-9)
        return float(
            -counts @ np.log(np.where(bad, probability, 1 - probability)) + 0.25 * ((p[2:] * x.std(axis=0)) ** 2).sum()
        )

    limits = [(0, 0.5), (None, None), *[(0, None)] * x.shape[1]]
    found = optimize.minimize(loss, np.r_[0.05, -3, 1 / x.std(axis=0)], bounds=limits).x[1:]
    terms = zip(confidence.TERMS.items(), usual, found[1:], strict=True)
    return found[0], {name: replace(term, usual=value, weight=weight) for (name, term), value, weight in terms}


def calibrate(work: Path) -> None:
    """The weights come from all cases. To measure them, the odd seeds are judged by weights from the even, and the reverse."""
    cases = [
        (kind, json.loads(path.read_text())) for kind in CALIBRATED for path in sorted(work.glob(f"{kind}-*.json"))
    ]
    base, terms = regression(cases)
    print(f"BASE = {base:.2f}")
    for name, term in terms.items():
        print(f"{name}: usual {term.usual:.3f}, weight {term.weight:.1f}")
    judged = []
    for half in (0, 1):
        base, terms = regression([case for case in cases if case[1]["seed"] % 2 != half])
        with mock.patch.multiple(confidence, BASE=base, TERMS=terms):
            judged += [(kind, row, warned(row)) for kind, row in cases if row["seed"] % 2 == half]
    for wanted in (*CALIBRATED, "all"):
        own = [(row, flag) for kind, row, flag in judged if wanted in (kind, "all")]
        print(wanted)
        print_warnings([row for row, _ in own], [flag for _, flag in own])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("kind", choices=[*SEEDS, "unlabelled", "calibrate"])
    parser.add_argument("work", type=Path)
    options = parser.parse_args()
    if options.kind == "calibrate":
        calibrate(options.work)
        return
    options.work.mkdir(parents=True, exist_ok=True)
    seeds = SEEDS.get(options.kind) or range(len(unlabelled_scans()))
    with ProcessPoolExecutor(available_cores()) as pool:
        rows = list(pool.map(partial(measured, options.work, options.kind), seeds))
    for row in sorted(rows, key=lambda row: np.nan_to_num(row["aseg31"], nan=1))[:21]:
        cells = [f"{name} {row[name]:.3f}" for name in SHOWN]
        if is_bad(row):
            cells.append("BAD")
        print(*cells, row["about"])
    print("Mean:", *(f"{name} {np.nanmean([row[name] for row in rows]):.3f}" for name in SHOWN))
    print(f"{sum(map(is_bad, rows))} of {len(rows)} are bad.")
    print_warnings(rows, [warned(row) for row in rows])


if __name__ == "__main__":
    main()
