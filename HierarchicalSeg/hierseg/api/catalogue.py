"""The one list of segmenting methods, from which the shell, Slicer's console and the panel are all made.

A method is a public function that takes scans and returns a `Result`. Each option is one of its keywords.
"""

import importlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hierseg.core.checking import check_choice
from hierseg.core.errors import InputError
from hierseg.pipeline import options
from hierseg.pipeline.options import Option


@dataclass(frozen=True)
class Method:
    name: str
    title: str
    several_scans: bool
    options: tuple[Option, ...]
    images: tuple[str, ...]  # further outputs that it offers

    def run(self, scans: Sequence[Any], /, **keywords: Any) -> Any:
        """Call the public function, with the first scan alone if it takes only one."""
        function = getattr(importlib.import_module("hierseg"), self.name)
        if self.several_scans:
            given = list(scans)
        else:
            given = scans[0]
        return function(given, **keywords)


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
_USUAL_IMAGES = ("uncertainty", "corrected", "probabilities")
_ADDITIONS = (
    options.CONTRASTS,
    options.INTENSITY_MODEL,
    options.CORTEX,
    options.SURFACES,
    options.LESIONS,
    options.LESION_THRESHOLD,
    options.EXCLUDE,
)
VISITS = ("atlas", "contrasts", "intensity_model", "cortex", "surfaces", "lesions", "lesion_threshold")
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
            (options.ATLAS, options.NEIGHBOURS, options.FUSION, options.ATLAS_WEIGHTS, *_ADDITIONS),
            (*_USUAL_IMAGES, "abnormality", "lesion_probability"),
        ),
        Method(
            "parcellate",
            "Parcellation along a tree",
            True,
            (options.ATLAS, options.TREE, options.FUSION, options.ATLAS_WEIGHTS, *_ADDITIONS),
            (*_USUAL_IMAGES, "node_regions", "abnormality", "lesion_probability"),
        ),
        Method(
            "tissue",
            "Tissue classes",
            False,
            (
                options.MASK,
                options.STRUCTURE,
                options.GROW_MM,
                options.CLASSIFIER,
                options.COMPONENTS,
                options.ASSIGNMENT,
                options.PRIOR_INFLUENCE,
                options.NO_ATLAS,
            ),
            _USUAL_IMAGES,
        ),
        Method(
            "regions",
            "Tissue counts by region",
            False,
            (
                options.ATLAS,
                options.THRESHOLD,
                options.ALIGNMENT,
                options.FUSION,
                options.ATLAS_WEIGHTS,
                options.CORTEX,
            ),
            ("probabilities", "subvolumes", "packed"),
        ),
        Method(
            "exterior",
            "Cerebral exterior",
            False,
            (options.LOCAL, options.LEVEL, options.TIGHTNESS, options.LANDMARKS),
            ("brain", "thresholds"),
        ),
    )
}
OPTIONS = {option.name: option for method in METHODS.values() for option in method.options}


def check_images(method: str, images: Sequence[str], keywords: Mapping[str, Any]) -> None:
    """Before any work: that a run with these keywords can give these further images."""
    for name in images:
        check_choice("also", name, METHODS[method].images)
    if "corrected" in images and keywords.get("no_atlas"):
        raise InputError(
            "corrected", "no bias field is estimated without the atlas", "Use the atlas, or do without that image"
        )
    if "lesion_probability" in images and not keywords.get("lesions"):
        raise InputError(
            "lesion_probability", "lesions are not looked for", "Turn on the lesions, or do without that image"
        )


def check_options(arguments: Mapping[str, Any]) -> None:
    """Check those of a function's arguments that are options. A function calls this first, with its `locals()`."""
    for name, value in arguments.items():
        if name in OPTIONS:
            OPTIONS[name].check(value)


def check_for_visits(method: str, chosen: Sequence[str]) -> None:
    """`chosen` names the options and further images that the user asked for."""
    extra = [name for name in chosen if name not in VISITS]
    if method != "label":
        extra.append(method)
    if extra:
        raise InputError("visits", f'they cannot be labelled together with "{extra[0]}"', "Leave one of the two out")
