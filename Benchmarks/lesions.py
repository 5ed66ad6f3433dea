"""Lesions against experts' masks: the weights of methods/lesions/finding.py, and figures that leave one person out.

lesions.py    needs ../shared
"""

import numpy as np
from common import SHARED, score
from scipy import special

import hierseg
from hierseg.api.preparing import Additions, lesion_frequency
from hierseg.fit.model import Fit
from hierseg.fit.scans import Scans
from hierseg.io.volumes import read_labels, read_scan
from hierseg.methods.lesions import finding
from hierseg.methods.mrf.labeller import label_voxels
from hierseg.methods.outcome import fitted_segmentation

_DRAWN = (2000, 15000)  # voxels of lesion, and others, from each scan


def drawn(terms: np.ndarray, is_lesion: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Some voxels' terms, truth and weights. A scan counts by the root of its lesion load."""
    random, kinds = np.random.default_rng(0), (np.flatnonzero(is_lesion), np.flatnonzero(~is_lesion))
    rows = np.concatenate([random.choice(own, n) for own, n in zip(kinds, _DRAWN, strict=True)])
    weights = np.repeat([len(own) / n for own, n in zip(kinds, _DRAWN, strict=True)], _DRAWN)
    return terms[rows], is_lesion[rows], weights / np.sqrt(is_lesion.sum())


def logistic(parts: list[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> np.ndarray:
    terms, truth, weights = map(np.concatenate, zip(*parts, strict=True))
    found = np.zeros(terms.shape[1])
    for _ in range(15):
        chance = special.expit(terms @ found)
        found += np.linalg.solve(
            (terms.T * weights * chance * (1 - chance)) @ terms, terms.T @ (weights * (truth - chance))
        )
    return found


def main() -> None:
    atlas, cases, samples = hierseg.load_atlas(), {}, {}
    for path in sorted((SHARED / "data" / "lesions").glob("*_mask.nii.gz")):
        name = path.name.split("_")[0]
        order = ("FLAIR", "T1") if name.startswith("thick") else ("T1", "FLAIR")
        scans = Scans.of([read_scan(path.with_name(f"{name}_{own}.nii.gz")) for own in order])
        fit, quality = Additions(lesions=True).fit(atlas, scans)
        fit, mask = (
            Fit.of(fit.estimate),
            read_labels(path).resampled(scans.first.data.shape, scans.first.affine, 0),
        )
        rows, terms = finding.terms(fit, order.index("FLAIR"), lesion_frequency())
        samples[name] = drawn(terms, fit.voxels.read(fit.scans.grid.take_labels(mask))[rows] > 0)
        cases[name] = fit, quality, mask, order.index("FLAIR")
    print("weights from all:", logistic(list(samples.values())).round(2).tolist())
    scores = []
    for name, (fit, quality, mask, channel) in cases.items():
        weights = logistic([own for other, own in samples.items() if other.rstrip("ab") != name.rstrip("ab")])
        found = finding.with_lesions(
            fit, finding.probability(fit, channel, lesion_frequency(), weights), Additions.lesion_threshold
        )
        labels = fitted_segmentation(found, quality, *label_voxels(found, "anisotropic")).labels
        scores.append(score.score_lesions(labels.data, mask.data, mask.voxel_mm3))
        print(
            name,
            {key: round(float(value), 3) for key, value in scores[-1].items()},
            f"confidence {quality.confidence:.2f}",
        )
    print("mean", {key: round(float(np.mean([own[key] for own in scores])), 3) for key in scores[0]})


if __name__ == "__main__":
    main()
