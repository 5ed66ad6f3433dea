"""Every option of the segmenting methods, stated once.

The functions take their defaults, their checks and their docstrings from here. So do the shell, the panel and the manual.
"""

from dataclasses import dataclass
from typing import Any, Literal

from hierseg.core.checking import check_choice, check_range


@dataclass(frozen=True)
class Option:
    name: str
    kind: Literal["atlas", "tree", "choice", "number", "text", "mask", "points", "flag"]
    help: str  # without the first capital and the last full stop
    choices: tuple[str, ...] = ()
    default: Any = None
    limits: tuple[float, float] = (0, 1)

    @property
    def sentence(self) -> str:
        return f"{self.help[0].upper()}{self.help[1:]}."

    def check(self, value: Any) -> None:
        if self.kind == "choice":
            check_choice(self.name, value, self.choices)
        elif self.kind == "number":
            check_range(self.name, value, *self.limits)


def _choice(name: str, choices: tuple[str, ...], text: str) -> Option:
    """The first choice is the default."""
    return Option(name, "choice", text, choices, choices[0])


def _number(name: str, default: float, limits: tuple[float, float], text: str) -> Option:
    return Option(name, "number", text, default=default, limits=limits)


def _flag(name: str, text: str) -> Option:
    return Option(name, "flag", text, default=False)


ATLAS = Option("atlas", "atlas", "an .hsatlas file to use in place of the shipped whole-head atlas")
TREE = Option(
    "tree",
    "tree",
    "a shipped tree (tissues, whole-brain, pohl or temporal-lobe), a JSON file or an EMSegment task. "
    "By default the tree is derived from the atlas's labels",
)
NEIGHBOURS = _choice(
    "neighbours",
    ("anisotropic", "isotropic", "off"),
    "how a voxel's neighbours sway its label. The anisotropic model is the paper's, and differs by direction and place",
)
FUSION = _choice("fusion", ("patches", "off"), "whether the training scans that an atlas keeps vote on the labels")
ATLAS_WEIGHTS = _choice(
    "atlas_weights",
    ("on", "off"),
    "whether the atlas corrects for structures that tend to come out too large or too small",
)
INTENSITY_MODEL = _choice(
    "intensity_model",
    ("learnt", "gaussian"),
    "what reads the scan's intensities with the shipped atlas: the learnt classifiers, or the papers' Gaussian model alone. "
    "Other atlases always use the Gaussian model",
)
CONTRASTS = Option(
    "contrasts",
    "text",
    "the contrast of each scan (T1, T2, PD or FLAIR), as in T1,FLAIR. By default it is told from the file's name or header, "
    "and from the picture",
)
CORTEX = _flag(
    "cortex", "divide the cortex into the 62 Desikan-Killiany-Tourville regions, and measure their thickness and area"
)
SURFACES = _flag(
    "surfaces", "also give the white and the pial surface of each hemisphere. This turns on the cortical regions"
)
LESIONS = _flag("lesions", "find white-matter lesions. This needs a FLAIR scan and the shipped atlas")
LESION_THRESHOLD = _number(
    "lesion_threshold",
    0.3,
    (0.01, 0.99),
    "the least probability at which a voxel is called a lesion. A lower value finds more lesions, and more false ones",
)
EXCLUDE = Option("exclude", "mask", "a mask of a region, such as a tumour, that is left out and gets the label 99")

MASK = Option("mask", "mask", "the region to classify. By default it is all that lies within the skull")
STRUCTURE = Option("structure", "text", "the region as a structure's name, such as hippocampus")
GROW_MM = _number("grow_mm", 0.0, (0, 50), "how many millimetres to widen the region by")
CLASSIFIER = _choice(
    "method",
    ("akm", "bayes", "neyman-pearson"),
    "the paper's alternating kernel mixture (akm), or one of its two baselines",
)
COMPONENTS = Option("components", "text", "how many Gaussians CSF, grey and white matter get, as in 2,3,2")
ASSIGNMENT = Option("assignment", "text", "each Gaussian's tissue from dark to bright, as in CCGGW")
PRIOR_INFLUENCE = _number(
    "prior_influence",
    0.9,
    (0, 1),
    "how much akm uses the atlas's knowledge of where each tissue lies. At 0 it uses intensity thresholds alone, as in the paper",
)
NO_ATLAS = _flag("no_atlas", "classify a block cut out of a T1 scan by its histogram alone, without looking for a head")

THRESHOLD = _number(
    "threshold", 0.5, (0, 1), "a voxel counts for every region whose probability there is at least this"
)
ALIGNMENT = _choice(
    "alignment",
    ("deformable", "affine", "polynomial-2", "polynomial-6"),
    "how the atlas is aligned to the scan. Only the deformable alignment uses fusion, so turn that off to compare them",
)

LOCAL = _choice(
    "local",
    ("field", "hemisphere", "slice", "global"),
    "how the threshold follows a drift in brightness: smoothly, for each hemisphere of a slice, for each slice, or not at all",
)
LEVEL = _choice(
    "level",
    ("tightened", "choroid"),
    "the paper's threshold is the intensity of the choroid plexus. The tightened one is higher, and keeps narrow sulci out",
)
TIGHTNESS = _number("tightness", 0.0, (-1, 1), "lower values draw a looser outline, and higher values a tighter one")
LANDMARKS = Option(
    "landmarks",
    "points",
    "a markups file with the anterior and the posterior commissure and a midline point above them. By default the atlas gives them",
)
