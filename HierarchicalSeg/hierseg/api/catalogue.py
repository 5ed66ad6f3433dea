"""The one list of segmenting methods, from which the shell, Slicer's console and the panel are all made.

A method is a public function that takes scans and returns a `Result`. Each option is one of its keywords.
"""

import importlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal


@dataclass(frozen=True)
class Option:
    name: str
    kind: Literal["atlas", "tree", "choice", "number", "text", "mask", "points", "flag"]
    help: str
    choices: tuple[str, ...] = ()
    default: str | float | None = None  # False for a flag
    limits: tuple[float, float] = (0, 1)


@dataclass(frozen=True)
class Method:
    name: str
    title: str
    several_scans: bool
    options: tuple[Option, ...]
    images: tuple[str, ...] = ("uncertainty", "corrected", "probabilities")  # further outputs that it offers

    def run(self, scans: Sequence[Any], /, **keywords: Any) -> Any:
        """Call the public function, with the first scan alone if it takes only one."""
        function = getattr(importlib.import_module("hierseg"), self.name)
        return function(list(scans) if self.several_scans else scans[0], **keywords)


IMAGES = {
    "uncertainty": "the probability that each voxel's label is another one",
    "corrected": "the first scan without its bias field",
    "probabilities": "each structure's probability map",
    "abnormality": "a mask of what looks unlike the tissue that the atlas expects",
    "lesion_probability": "each voxel's probability of being a lesion, if lesions are looked for",
    "node_regions": "each tree node's region",
    "subvolumes": "the probability map of each region and tissue",
    "packed": "all sub-volumes packed into one",
    "brain": "the scan within the outline (always written)",
    "thresholds": "the local threshold at each voxel",
}
_ATLAS = Option("atlas", "atlas", "an .hsatlas file, in place of the shipped atlas")
FUSION = Option(
    "fusion", "choice", "whether the training scans that an atlas keeps vote", ("patches", "off"), "patches"
)
ATLAS_WEIGHTS = Option(
    "atlas_weights", "choice", "whether the atlas holds back structures that tend to overgrow", ("on", "off"), "on"
)
LESION_THRESHOLD = 0.3
CORTEX = Option("cortex", "flag", "divide the cortex into 62 regions", default=False)
_ADDITIONS = (
    CORTEX,
    Option("lesions", "flag", "find white-matter lesions in a FLAIR scan", default=False),
    Option(
        "lesion_threshold", "number", "the least probability of a lesion", default=LESION_THRESHOLD, limits=(0.01, 0.99)
    ),
    Option("exclude", "mask", "a region to leave out, such as a tumour"),
)
VISITS = ("atlas", "cortex", "lesions", "lesion_threshold")
"""The options of `label` that `visits` takes too."""
TUNING = ("atlas", "tree", "fusion", "atlas_weights")
"""The options of `parcellate` that `tune_tree` takes too."""

METHODS = {
    method.name: method
    for method in (
        Method(
            "label",
            "Whole-brain labelling",
            True,
            (
                _ATLAS,
                Option(
                    "neighbours", "choice", "the neighbour model", ("anisotropic", "isotropic", "off"), "anisotropic"
                ),
                FUSION,
                ATLAS_WEIGHTS,
                *_ADDITIONS,
            ),
            ("uncertainty", "corrected", "probabilities", "abnormality", "lesion_probability"),
        ),
        Method(
            "parcellate",
            "Parcellation along a tree",
            True,
            (
                _ATLAS,
                Option("tree", "tree", "tissues, whole-brain, pohl, temporal-lobe, a JSON file or an EMSegment task"),
                FUSION,
                ATLAS_WEIGHTS,
                *_ADDITIONS,
            ),
            ("uncertainty", "corrected", "probabilities", "node_regions", "abnormality", "lesion_probability"),
        ),
        Method(
            "tissue",
            "Tissue classes",
            False,
            (
                Option("mask", "mask", "the region, in place of the whole brain"),
                Option("structure", "text", "the region as a structure's name, such as hippocampus"),
                Option("grow_mm", "number", "how far to widen the region", default=0.0, limits=(0, 50)),
                Option("method", "choice", "the classifier", ("akm", "bayes", "neyman-pearson"), "akm"),
                Option("components", "text", "how many Gaussians CSF, grey and white get, as in 2,3,2"),
                Option("assignment", "text", "each Gaussian's tissue from dark to bright, as in CCGGW"),
                Option("prior_influence", "number", "how far akm heeds the atlas; 0 is thresholds alone", default=0.9),
                Option(
                    "no_atlas",
                    "flag",
                    "classify a block of a T1 scan by its histogram alone, with no head in view",
                    default=False,
                ),
            ),
        ),
        Method(
            "regions",
            "Tissue counts by region",
            False,
            (
                _ATLAS,
                Option("threshold", "number", "the least probability at which a voxel counts", default=0.5),
                Option(
                    "alignment",
                    "choice",
                    "of the atlas",
                    ("deformable", "affine", "polynomial-2", "polynomial-6"),
                    "deformable",
                ),
                FUSION,
                ATLAS_WEIGHTS,
                CORTEX,
            ),
            ("probabilities", "subvolumes", "packed"),
        ),
        Method(
            "exterior",
            "Cerebral exterior",
            False,
            (
                Option(
                    "local",
                    "choice",
                    "how the threshold follows drift",
                    ("field", "hemisphere", "slice", "global"),
                    "field",
                ),
                Option(
                    "level",
                    "choice",
                    "the threshold: raised to keep narrow sulci out, or the choroid plexus's own value as in the paper",
                    ("tightened", "choroid"),
                    "tightened",
                ),
                Option("tightness", "number", "from -1 (loose) to 1 (tight)", default=0.0, limits=(-1, 1)),
                Option("landmarks", "points", "a markups file with AC, PC and a midline point above them"),
            ),
            ("brain", "thresholds"),
        ),
    )
}
