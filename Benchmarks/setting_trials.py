"""The cases that moved_settings.py runs. Between them they read every setting, and each gives its volumes and warnings."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
import spoiled
from common import score
from scipy import ndimage
from spoiled import Head
from varied_heads import DATA, labelled_heads, real_head

import hierseg
from hierseg.core.volume import Volume, scaling
from hierseg.io.images.volumes import read_labels, read_scan

OASIS = DATA / "oasis"
Figures = dict[str, Any]


def figures(result: hierseg.Result, reference: Path | None = None) -> Figures:
    found: Figures = {"volumes": result.volumes, "warnings": len(result.warnings)}
    if reference:
        theirs = read_labels(reference)
        ours = result._segmentation.labels.resampled(theirs.data.shape, theirs.affine, order=0)
        found["aseg31"] = score.score_aseg(ours.data.astype(int), theirs.data.astype(int))["aseg31"]
    if surfaces := result._segmentation.surfaces:
        found["thickness_mm"] = float(np.mean([own.thickness_mm[own.is_cortex].mean() for own in surfaces]))
    return found


def on_a_head(method: Callable[..., hierseg.Result], name: str, scored: bool = False, **options: Any) -> Figures:
    result = method(DATA / f"heads/{name}_T1.nii.gz", threads=1, **options)
    if scored:
        return figures(result, DATA / f"heads/{name}_labels.nii.gz")
    return figures(result)


def lesions() -> Figures:
    scans = [DATA / f"lesions/lj19_{name}.nii.gz" for name in ("T1", "FLAIR")]
    return figures(hierseg.label(scans, lesions=True, threads=1))


def visits() -> Figures:
    """One person's two scans, with voxels of 2 mm."""
    scans = [read_scan(OASIS / f"test/{number}_T1.nii.gz") for number in (1003, 1023)]
    coarse = [Volume(scan.data[::2, ::2, ::2], scan.affine @ scaling(2)) for scan in scans]
    return figures(hierseg.visits(coarse, threads=1).results[1])


def coarse_tracings(subjects: list[int]) -> Path:
    """A manifest of OASIS training scans with voxels of 2 mm, in the current folder."""
    rows = ["subject,image,labels"]
    for subject in subjects:
        for kind in ("T1", "labels"):
            nibabel.save(
                nibabel.load(OASIS / f"train/{subject}_{kind}.nii.gz").slicer[::2, ::2, ::2], f"{subject}_{kind}.nii"
            )
        rows.append(f"{subject},{subject}_T1.nii,{subject}_labels.nii")
    manifest = Path(f"{len(subjects)} tracings.csv")
    manifest.write_text("\n".join(rows))
    return manifest


def building() -> Figures:
    """Seven subjects are the fewest from which a correction is learnt. The atlas then labels an eighth."""
    coarse_tracings([1010])
    tracings = coarse_tracings([1000, 1001, 1002, 1006, 1007, 1008, 1009])
    atlas = hierseg.build_atlas(tracings, OASIS / "labels.tsv", numbers="freesurfer", threads=1)
    return figures(hierseg.label("1010_T1.nii", atlas=atlas, threads=1), Path("1010_labels.nii"))


def tuning() -> Figures:
    tree = hierseg.tune_tree(coarse_tracings([1000, 1001, 1002]), labels=OASIS / "labels.tsv", threads=1)
    return on_a_head(hierseg.parcellate, "ixi213", scored=True, tree=tree)


def without_cerebellum() -> Figures:
    """Stripped too, and with a piece cut from a frontal lobe."""
    head = spoiled.stripped(ordinary_head())
    lost = ndimage.binary_dilation(np.isin(head.labels, (7, 8, 46, 47)), iterations=2)
    lost |= (head.place(1) > 0.85) & (head.place(0) > 0.5)
    return labelled(replace(head, values=head.values * ~lost))


def two_channels() -> Figures:
    return figures(hierseg.label([DATA / f"visits/a1_{name}.nii.gz" for name in ("T1", "T2")], threads=1))


def ordinary_head() -> Head:
    return real_head(DATA / "heads/ixi213_T1.nii.gz", DATA / "heads/ixi213_labels.nii.gz")


def labelled(head: Head) -> Figures:
    return figures(hierseg.label(Volume(head.values, head.affine), threads=1))


def defaced() -> Figures:
    """With the skull, and too much taken from the face."""
    head = ordinary_head()
    return labelled(replace(head, values=head.values * ~((head.place(1) > 0.8) & (head.place(2) < 0.7))))


def wrong_header() -> Figures:
    """Which says that the head is a quarter narrower, lower and shorter."""
    head = ordinary_head()
    return labelled(replace(head, affine=scaling(0.75) @ head.affine))


def slab() -> Figures:
    """Which shows an eighth of the brain."""
    head = ordinary_head()
    middle = np.flatnonzero(np.abs(head.place(2) - 0.4) < 0.035)
    return labelled(replace(head, values=head.values[:, :, middle]))


def noisy_exterior() -> Figures:
    """Noise hides the peak of the choroid plexus."""
    head = spoiled.noisy(real_head(*labelled_heads()[22]), 0.06, np.random.default_rng(0))
    return figures(hierseg.exterior(Volume(head.values, head.affine), threads=1))


def tumour(**options: Any) -> Figures:
    return figures(
        hierseg.label([DATA / f"tumours/01_{name}.nii.gz" for name in ("T1", "FLAIR")], threads=1, **options)
    )


def own_priors() -> Figures:
    folder = DATA / "emsegment/tutorial2"
    scans = [folder / f"VolumeData/Target/{name}_med.nhdr" for name in ("spgr", "t2w")]
    return figures(hierseg.parcellate(scans, tree=folder / "EMSegmentTestSet2_med.mrml", threads=1))


def few_structures() -> Figures:
    """An atlas of the hippocampi alone, under names that do not say what they are."""
    coarse_tracings([1010])
    tracings = coarse_tracings([1011, 1012, 1013])
    for subject in (1011, 1012, 1013):
        traced = nibabel.load(f"{subject}_labels.nii", mmap=False)
        numbers = np.asarray(traced.dataobj)
        kept = np.where(np.isin(numbers, (47, 48)), numbers, 0)
        nibabel.save(nibabel.Nifti1Image(kept, traced.affine), f"{subject}_labels.nii")
    Path("two.csv").write_text("id,name\n47,One\n48,Other\n")
    return figures(hierseg.label("1010_T1.nii", atlas=hierseg.build_atlas(tracings, "two.csv", threads=1), threads=1))


def growing_lesions() -> Figures:
    scans = [[DATA / f"lesions/ms14{visit}_{name}.nii.gz" for name in ("T1", "FLAIR")] for visit in "ab"]
    found = hierseg.visits(scans, lesions=True, threads=1)
    return figures(found.results[1]) | {"new or grown lesions": len(found.tables["lesion_change.csv"])}


TRIALS: dict[str, Callable[[], Figures]] = {
    "label": lambda: on_a_head(hierseg.label, "ixi213", scored=True),
    "cortex": lambda: on_a_head(hierseg.label, "ixi213", cortex=True),
    "parcellate": lambda: on_a_head(hierseg.parcellate, "ixi213", scored=True),
    "tissue": lambda: on_a_head(hierseg.tissue, "ixi213"),
    "exterior": lambda: on_a_head(hierseg.exterior, "ixi213"),
    "regions": lambda: on_a_head(hierseg.regions, "ixi213"),
    "lesions": lesions,
    "without_cerebellum": without_cerebellum,
    "two_channels": two_channels,
    "visits": visits,
    "building": building,
    "tuning": tuning,
    "defaced": defaced,
    "wrong_header": wrong_header,
    "slab": slab,
    "t2_cortex": lambda: figures(hierseg.label(DATA / "scans/c_T2.nii.gz", cortex=True, threads=1)),
    "noisy_exterior": noisy_exterior,
    "block": lambda: figures(hierseg.tissue(DATA / "crops/01_T1.nii.gz", no_atlas=True, threads=1)),
    "excluded_tumour": lambda: tumour(exclude=DATA / "tumours/01_mask.nii.gz"),
    "tumour": lambda: tumour(lesions=True),
    "own_priors": own_priors,
    "few_structures": few_structures,
    "growing_lesions": growing_lesions,
}
