"""The accuracy figures of Docs/figures.md. Methods that fit a scan alike share that fit.

    accuracy.py shipped WORK         label, parcellate, tissue and exterior with the shipped atlas, on oasis/test.csv
    accuracy.py trained WORK ATLAS   label, parcellate and regions with the atlas of oasis/train.csv; WORK/tuned.json if it exists
    accuracy.py ibsr WORK            tissue
    accuracy.py heads WORK           the whole heads against SAMSEG, and a_PD against a_T1

Dice comes from the functions of shared/tools/score.py; peer_scores.json holds the peers' figures by the same scorer.
WORK keeps each scan's figures, so a run can be resumed, or
shared between two processes with --reverse.
"""

import argparse
import csv
import json
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from common import SHARED, score
from scipy import ndimage, stats

import hierseg
from hierseg.core.volume import Volume, scaling
from hierseg.fit.driver import fit_head
from hierseg.fit.model import Fit
from hierseg.fit.quality import Quality
from hierseg.fit.scans import Scans
from hierseg.io.images.volumes import read_labels, read_scan
from hierseg.io.models.resources import sample_scan
from hierseg.io.models.shipped_atlas import atlas_from
from hierseg.methods.exterior.outline import find_exterior, without_fluid_weights
from hierseg.methods.mrf.labeller import label_voxels
from hierseg.methods.regions import ALIGNMENTS, TissueMap, count_regions
from hierseg.methods.tissue.segment import TissueChoices, classify_tissues
from hierseg.pipeline import options as choices
from hierseg.pipeline.additions import Additions
from hierseg.registration.search import align_rigidly

DATA = SHARED / "data"
PEER_SCORES = Path(__file__).with_name("peer_scores.json")
Figures = Iterator[tuple[str, dict[str, Any]]]
CEREBRUM = (
    (2, 3, 4, 5, 10, 11, 12, 13, 17, 18, 26, 28, 30, 31),
    (41, 42, 43, 44, 49, 50, 51, 52, 53, 54, 58, 60, 62, 63),
)
TISSUE = np.ones(256, int)
TISSUE[[int(row["id"]) for row in score.OASIS]] = [{"GM": 2, "WM": 3}.get(row["tissue"], 1) for row in score.OASIS]


def mrf(fit: Fit, neighbours: Any = "anisotropic") -> np.ndarray:
    found = label_voxels(fit, neighbours)[0]
    return fit.scans.grid.put(fit.atlas.table.numbers[fit.voxels.paint(found)]).astype(int)


def deep_volumes(freesurfer: np.ndarray, fit: Fit) -> dict[str, float]:
    mm3 = np.bincount(freesurfer.ravel(), minlength=100) * fit.scans.first.voxel_mm3
    return {str(number): mm3[number] for name in score.DEEP for number in score.PAIRS[name]}


def parcellated(image: Path, atlas: Path | None) -> tuple[hierseg.Parcellation, Fit, Quality]:
    result = hierseg.parcellate(image, atlas=atlas, threads=1)
    problem = result._state.problem
    assert problem.fit and problem.quality
    return result, problem.fit, problem.quality


def tissue_fit(scan: Volume) -> tuple[Fit, Quality]:
    return fit_head(hierseg.load_atlas()._model, Scans.of([scan]))


def exterior_fit(scan: Volume) -> tuple[Fit, Quality]:
    return fit_head(without_fluid_weights(hierseg.load_atlas()._model), Scans.of([scan]))


def exterior(
    fit: Fit, quality: Quality, freesurfer: np.ndarray, local: str = "field", level: str = "tightened"
) -> dict[str, float]:
    truth = np.isin(freesurfer, CEREBRUM[0]) + 2 * np.isin(freesurfer, CEREBRUM[1])
    left, right = score.dice(
        find_exterior(fit, quality, local, 0, None, level).labels.data.astype(int), truth, [1, 2]
    ).values()
    return {"left": left, "right": right}


def drifted(fit: Fit, quality: Quality, freesurfer: np.ndarray) -> Figures:
    """With the gain rising by 30% from back to front. The fit is kept, so that only the thresholds differ."""
    gain = np.linspace(0.85, 1.15, fit.scans.values.shape[1], dtype=np.float32)[:, None, None]
    changed = replace(fit, estimate=replace(fit.estimate, scans=replace(fit.scans, values=fit.scans.values * gain)))
    for local in ("field", "global"):
        yield f"exterior with drift, {local}", exterior(changed, quality, freesurfer, local)


def shipped(row: dict[str, str], _: argparse.Namespace) -> Figures:
    result, fit, quality = parcellated(DATA / "oasis" / row["image"], None)
    truth = read_labels(DATA / "oasis" / row["labels"]).data.astype(int)
    freesurfer, labels = score.oasis_to_freesurfer(truth), mrf(fit)
    counts = np.bincount(labels.ravel(), minlength=100)
    missing = sum(not counts[n] for pair in score.PAIRS.values() for n in pair)
    yield "label", score.score_agree(labels, freesurfer) | {"missing": missing, "warnings": len(result.warnings)}
    yield "volumes", deep_volumes(labels, fit)
    yield "label, with Gaussians", score.score_agree(mrf(Fit.of(fit.estimate)), freesurfer)
    yield "parcellate", score.score_agree(result._segmentation.labels.data.astype(int), freesurfer)
    yield "exterior", exterior(*exterior_fit(fit.scans.first), freesurfer)
    fit, quality = tissue_fit(fit.scans.first)
    for number in (47, 48):
        mask = ndimage.binary_dilation(truth == number, np.ones((3, 3, 3)), 3)
        on_grid, errors = fit.scans.grid.take_labels(fit.scans.first.like(mask)), {}
        for name, settings in tissue_ways().items():
            errors[name] = np.mean(
                classify_tissues(fit, quality, settings, on_grid).labels.data[mask] != TISSUE[truth[mask]]
            )
        yield f"tissue error {number}", errors


def tissue_ways() -> dict[str, TissueChoices]:
    default = TissueChoices(prior_influence=choices.PRIOR_INFLUENCE.default)
    return {
        "akm": default,
        "akm alone": TissueChoices(),
        **{name: TissueChoices(name) for name in ("bayes", "neyman-pearson")},
    }


def flattened(tree: dict[str, Any]) -> dict[str, Any]:
    def leaves(node: dict[str, Any]) -> list[dict[str, Any]]:
        if "children" in node:
            return [leaf for child in node["children"] for leaf in leaves(child)]
        return [node]

    return {"version": 1, "root": {"name": "All", "children": leaves(tree["root"])}}


def trained(row: dict[str, str], options: argparse.Namespace) -> Figures:
    result, fit, quality = parcellated(DATA / "oasis" / row["image"], options.atlas)
    traced = read_labels(DATA / "oasis" / row["labels"])
    truth, tuned = traced.data.astype(int), options.work / "tuned.json"
    labels, plain = mrf(fit), Fit.of(fit.estimate)
    yield "label", score.score_oasis(labels, truth)
    yield "volumes", deep_volumes(score.oasis_to_freesurfer(labels), fit)
    for neighbours in ("anisotropic", "isotropic", "off"):
        yield f"label without fusion, {neighbours}", score.score_oasis(mrf(plain, neighbours), truth)
    trees = {"derived": result.tree, "hard": result.tree | {"hand_down": "hard"}, "flat": flattened(result.tree)}
    if tuned.exists():
        of_tuning = {"tuned": tuned}
    else:
        of_tuning = {}
    for name, tree in (trees | of_tuning).items():
        yield (
            f"parcellate, {name}",
            score.score_oasis(result.rerun(tree, threads=1)._segmentation.labels.data.astype(int), truth),
        )
    tissues, counts = TissueMap.of(plain, quality), np.bincount(truth.ravel(), minlength=256) * traced.voxel_mm3
    for alignment in (*ALIGNMENTS, "deformable with fusion"):
        if alignment in ALIGNMENTS:
            own_fit, own_tissues = (plain, tissues)
        else:
            own_fit, own_tissues = (fit, TissueMap.of(fit, quality))
        rows: Any = count_regions(own_fit, quality, own_fit, own_tissues, alignment.split()[0], 0.5).tables[
            "regions.csv"
        ]
        found = {own["id"]: own[("csf", "grey", "white")[TISSUE[own["id"]] - 1] + "_mm3"] for own in rows}
        scored = [n for n in score.SCORED if counts[n]]
        kinds = {"cortical grey": [n for n in scored if n >= 100]}
        kinds |= {word: [n for n in scored if TISSUE[n] == t] for t, word in enumerate(("csf", "grey", "white"), 1)}
        misses = {kind: np.array([abs(found[n] - counts[n]) for n in own]) for kind, own in kinds.items()}
        figures = {kind: 1 - np.mean(misses[kind] / counts[own]) for kind, own in kinds.items()}
        pooled = 1 - misses["cortical grey"].sum() / counts[kinds["cortical grey"]].sum()
        yield f"regions, {alignment}", figures | {"cortical grey, weighted by volume": pooled}


def ibsr(row: dict[str, str], _: argparse.Namespace) -> Figures:
    fit, quality = tissue_fit(read_scan(DATA / "ibsr" / row["image"]))
    truth = read_labels(DATA / "ibsr" / row["labels"]).data.astype(int)
    for name, settings in tissue_ways().items():
        yield name, score.score_tissue(classify_tissues(fit, quality, settings, None).labels.data.astype(int), truth)


def heads(row: dict[str, str], _: argparse.Namespace) -> Figures:
    atlas, name = atlas_from(None), row["subject"]
    scan = read_scan(
        {"colin27": sample_scan(), "a_T1": DATA / "scans/a_T1.nii.gz"}.get(name, DATA / f"heads/{name}_T1.nii.gz")
    )
    theirs = read_labels(DATA / f"peer-results/{name}_samseg.nii.gz")
    labels = scan.like(mrf(Additions().fit(atlas, Scans.of([scan]))[0]))
    yield (
        f"{name}, label",
        score.score_agree(labels.resampled(theirs.data.shape, theirs.affine, 0).data, theirs.data.astype(int)),
    )
    placed, (fit, quality) = theirs.resampled(scan.data.shape, scan.affine, 0).data, exterior_fit(scan)
    yield from (
        (f"{name}, exterior, {level}", exterior(fit, quality, placed, level=level)) for level in choices.LEVEL.choices
    )
    yield from ((f"{name}, {key}", figures) for key, figures in drifted(fit, quality, placed))
    if name == "a_T1":
        first, other = Scans.of([scan]), Scans.of([read_scan(DATA / "scans/a_PD.nii.gz")])
        own, its = (s.grid.affine @ scaling(1 / s.grid.spacing_mm) for s in (first, other))
        rigid, _score = align_rigidly(
            first.values[..., 0],
            first.grid.spacing_mm,
            other.values[..., 0],
            other.grid.spacing_mm,
            np.linalg.inv(its) @ own,
        )
        pd = Volume(mrf(Additions().fit(atlas, other)[0]), own @ np.linalg.inv(its @ rigid) @ other.first.affine)
        yield "a_PD against a_T1", score.score_agree(pd.resampled(scan.data.shape, scan.affine, 0).data, labels.data)


def main() -> None:
    runs: dict[str, Callable[..., Figures]] = {run.__name__: run for run in (shipped, trained, ibsr, heads)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("set", choices=runs)
    parser.add_argument("work", type=Path)
    parser.add_argument("atlas", type=Path, nargs="?")
    parser.add_argument("--reverse", action="store_true")
    options = parser.parse_args()
    if options.set == "ibsr":
        listing = "ibsr/subjects.csv"
    else:
        listing = "oasis/test.csv"
    with (DATA / listing).open() as file:
        if options.set == "heads":
            rows = [{"subject": name} for name in ("colin27", "a_T1", "ixi213", "ixi329")]
        else:
            rows = list(csv.DictReader(file))
    options.work.mkdir(parents=True, exist_ok=True)
    by_subject = {}
    if options.reverse:
        direction = -1
    else:
        direction = 1
    for row in rows[::direction]:
        kept = options.work / f"{options.set}-{row['subject']}.json"
        if not kept.exists():
            kept.write_text(json.dumps(dict(runs[options.set](row, options)), default=float))
        by_subject[row["subject"]] = json.loads(kept.read_text())
    print_means(by_subject)
    if options.set in ("shipped", "trained"):
        print_rescans(by_subject, rows)
        print_peers(by_subject, options.set)


def mean(figures: list[dict[str, float]]) -> dict[str, float]:
    return {key: round(float(np.mean([own[key] for own in figures])), 4) for key in figures[0]}


def print_rescans(by_subject: dict[str, Any], rows: list[dict[str, str]]) -> None:
    pairs = [(row["subject"], row["rescan_of"]) for row in rows if row["rescan_of"]]
    first, second = (
        np.array([list(by_subject[name]["volumes"].values()) for name in own]) for own in zip(*pairs, strict=True)
    )
    print(f"rescans: deep volumes differ by {np.mean(2 * np.abs(first - second) / (first + second)):.2%}")


def print_peers(by_subject: dict[str, Any], atlas: str) -> None:
    for peer, scans in json.loads(PEER_SCORES.read_text())[atlas].items():
        ours = {subject: {key: by_subject[subject]["label"][key] for key in own} for subject, own in scans.items()}
        for subject, own in scans.items():
            print(subject, "ours", mean([ours[subject]]), peer, own)
        print("those scans: ours", mean(list(ours.values())), peer, mean(list(scans.values())))


def print_means(by_subject: dict[str, Any]) -> None:
    found: dict[str, list[dict[str, float]]] = {}
    for own in by_subject.values():
        for name, figures in own.items():
            found.setdefault(name.removesuffix(" 47").removesuffix(" 48"), []).append(figures)
    found.pop("volumes", None)
    for name, own in found.items():
        print(name, mean(own))
    if "tissue error" not in found:
        return
    for way in ("akm", "akm alone"):
        print(
            way,
            "against bayes, Wilcoxon p:",
            stats.wilcoxon([own[way] - own["bayes"] for own in found["tissue error"]]).pvalue,
        )


if __name__ == "__main__":
    main()
