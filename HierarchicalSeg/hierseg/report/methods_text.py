"""The paragraph of methods in a report. It describes that one run, and can be pasted into a paper."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import PurePath
from typing import Any

from hierseg.core.anatomy import split_side
from hierseg.core.errors import listed
from hierseg.core.result import Segmentation
from hierseg.core.version import __version__
from hierseg.report.markup import Markup, tag
from hierseg.report.references import REFERENCES

_PROGRAM = f"HierarchicalSeg {__version__}"
_MOST_WEIGHTS = 30
_PREDICTORS = {"intracranial_mm3": "intracranial volume", "age": "age", "sex": "sex"}


class _Paragraph:
    """Remembers what its sentences cite."""

    def __init__(self) -> None:
        self._keys: dict[str, None] = {}

    def cite(self, *keys: str) -> str:
        self._keys |= dict.fromkeys(keys)
        return f"({'; '.join(REFERENCES[key].short for key in keys)})"

    def section(self, sentences: Sequence[str]) -> list[Markup]:
        entries = sorted(str(REFERENCES[key]) for key in self._keys)
        return [
            tag("h2", "Methods"),
            tag("p", " ".join(sentences), id="methods"),
            *(tag("p", entry, class_="note") for entry in entries),
        ]


def run_methods(result: Segmentation, record: Mapping[str, Any]) -> list[Markup]:
    """`record` is the content of run.json."""
    text = _Paragraph()
    sentences = [f"Labels were computed automatically with {_PROGRAM}{_from_scans(record)}."]
    sentences += [*_fit(record, text), *_classifier(record, text), *_additions(result, record["settings"], text)]
    if record["method"] == "visits":
        sentences.append("Volumes were summed from each voxel's shares of its structures.")
    else:
        sentences.append("Volumes were counted in whole voxels.")
    return text.section([*sentences, *record.get("changes", ())])


def _from_scans(record: Mapping[str, Any]) -> str:
    contrasts, count = record["quality"].get("contrast", "").split(" + "), len(record["inputs"])
    if count == 1:
        if not (contrasts[0]):
            return ""
        return f", from a {contrasts[0]} scan"
    kinds = ""
    if contrasts[0]:
        kinds = f" ({', '.join(contrasts)})"
    return f", from {count} scans of the head{kinds}"


def _weights(record: Mapping[str, Any]) -> Iterator[str]:
    """They are given in full, since a tree or a user's atlas may bring its own."""
    applied = record["details"].get("atlas_weights")
    if record["settings"].get("atlas_weights") == "off":
        yield "The atlas's weights, which move borders towards those of manual tracings, were switched off."
    elif applied:
        sides: dict[str, dict[float, str]] = {}
        for name, weight in applied.items():
            sides.setdefault(split_side(name)[0], {})[weight] = name
        each = [
            f"{plain if len(own) == 1 else name} {weight:g}"
            for plain, own in sides.items()
            for weight, name in own.items()
        ]
        yield f"These structures' priors were weighted, which moves their borders: {listed(each, _MOST_WEIGHTS)}."
    elif applied is not None:
        yield "No structure's prior was weighted."


def _fit(record: Mapping[str, Any], text: _Paragraph) -> Iterator[str]:
    method, settings = record["method"], record["settings"]
    if method == "visits":
        yield f"Each person's scans were aligned to their own mean image {text.cite('template')}, which was then labelled."
    if settings.get("no_atlas"):
        return
    if method == "parcellate" and "atlas" not in settings:
        yield "The spatial priors were those that the tree supplied."
        return
    if method in ("tissue", "exterior"):
        yield f"For fitting the atlas, but not for the histograms, noise was reduced by non-local means {text.cite('denoising')}."
    else:
        yield f"Noise was reduced by non-local means {text.cite('denoising')}."
    if settings.get("atlas", "shipped") == "shipped":
        atlas = f"computed from the 20 training label maps of SynthSeg {text.cite('synthseg')}"
    else:
        atlas = f"of our own ({PurePath(settings['atlas']).name})"
    yield (
        f"A probabilistic atlas {atlas} was aligned to the head by mutual information {text.cite('information')} and then "
        "deformed, while the tissues' intensities and a bias field were estimated by expectation-maximisation (EM)."
    )
    if count := record["quality"].get("voting_scans"):
        yield f"The tracings of {count} training scans were combined by joint label fusion {text.cite('fusion')}."
    elif settings.get("atlas", "shipped") != "shipped":
        yield "The atlas's statistics gave the priors, with no label fusion."
    yield from _weights(record)
    if used := record["details"].get("learnt_classifiers"):
        yield (
            "The likelihood of the deep structures came from a small convolutional network, trained on scans that were "
            f"rendered from those maps and from the Harvard-Oxford Atlas 2.0 {text.cite('harvard-oxford')}."
        )
        if "tissues" in used:
            yield "A second such network gave each voxel's share of cerebral and cerebellar cortex, white matter and what surrounds them."
        if "hindbrain" in used:
            yield "A third gave the volumes of the fourth ventricle and of the cerebellar white matter."
    elif method in ("label", "parcellate", "visits"):
        yield "The intensities of each structure were modelled by Gaussians."
    if record["details"].get("learnt_correction"):
        yield f"A neural network trained on those scans corrected the fusion's systematic errors, after {text.cite('correction')[1:-1]}."


def _classifier(record: Mapping[str, Any], text: _Paragraph) -> Iterator[str]:
    method, settings = record["method"], record["settings"]
    if method in ("label", "visits"):
        model = settings.get("neighbours", "anisotropic")
        if model == "off":
            field = "without its Markov random field"
        else:
            field = f"with an {model} Markov random field"
        yield f"Each voxel was given its most probable structure by Bayesian classification, {field} {text.cite('fischl')}."
    if method == "visits":
        yield f"Change in volume was measured from the deformation between the mean image and each visit {text.cite('change')}."
    if method == "parcellate":
        tree = f"{PurePath(str(settings['tree'])).name}, with the checksum {settings['tree_fingerprint']}"
        yield f"The image was divided along a tree of structures ({tree}) by hierarchical EM segmentation {text.cite('pohl')}."
    if method == "tissue":
        names = {
            "akm": "the alternating kernel mixture method",
            "bayes": "a Bayes classifier",
            "neyman-pearson": "a Neyman-Pearson classifier",
        }
        influence = settings["prior_influence"]
        guided = ""
        if influence:
            guided = f", with the atlas as a spatial prior of influence {influence:g}"
        yield f"Voxels were classified as CSF, grey or white matter by {names[settings['classifier']]} {text.cite('lee')}{guided}."
        yield from _tissue_region(settings)
    if method == "regions":
        yield (
            f"Grey matter, white matter and CSF were counted in each region of the atlas {text.cite('mega')}, with the "
            f"{settings['alignment']} alignment and a probability threshold of {settings['threshold']:g}."
        )
    if method == "exterior":
        raised = ""
        if "level" not in settings:
            raised = ", or from its usual intensity where it made no clear peak, and then raised to keep narrow sulci outside"
        yield f"Each hemisphere was outlined at a threshold derived from the intensity of the choroid plexus {text.cite('worth')}{raised}."
        if settings["local"]:
            local = "was found anew in each part of the brain"
        else:
            local = "was the same throughout"
        if settings["landmarks"]:
            frame = "landmarks placed by hand"
        else:
            frame = "the atlas"
        yield f"The threshold {local}, the tightness was {settings['tightness']:g}, and the AC-PC frame came from {frame}."


def _tissue_region(settings: Mapping[str, Any]) -> Iterator[str]:
    if not settings.get("no_atlas"):
        region = "all within the skull"
    else:
        region = "the whole image"
    if settings["mask"] or settings["structure"]:
        if settings["mask"]:
            region = "a mask"
        else:
            region = f"the atlas's {settings['structure']}"
    grown = ""
    if settings["grow_mm"]:
        grown = f", widened by {settings['grow_mm']:g} mm"
    yield f"The region was {region}{grown}."
    if settings["components"]:
        yield "CSF, grey and white matter had {}, {} and {} Gaussians.".format(*settings["components"])
    if settings["assignment"]:
        yield f"From dark to bright, the Gaussians were assigned to the tissues as {settings['assignment']}."


def _additions(result: Segmentation, settings: Mapping[str, Any], text: _Paragraph) -> Iterator[str]:
    if settings.get("cortex"):
        yield f"The cortex was divided into Desikan-Killiany-Tourville regions with an atlas of Mindboggle-101 {text.cite('mindboggle')}."
    if result.surfaces:
        yield "A network trained on the same labels corrected those names from the shape of the cortical surface."
    if any(row["thickness_mm"] for row in result.tables.get("cortex.csv", [])):
        yield (
            f"White surfaces with a sphere's topology were grown as in CRUISE {text.cite('cruise')}, and carried outwards to the "
            f"pial surfaces. Thickness was the mean of the shortest distances between the two {text.cite('thickness')}."
        )
    if "lesions.csv" in result.tables and settings.get("lesions"):
        yield (
            f"White-matter lesions were found on FLAIR by a small convolutional network, trained on scans that were rendered from "
            f"patients' lesion masks {text.cite('lesions')}, at a probability of {settings['lesion_threshold']:g} or more."
        )
    if any(x.label.key == "lesion" and x.note for x in result.structures):
        yield "Dark patches in the white matter were labelled apart from it if they were at least 3 mm thick."
    if settings.get("exclude"):
        yield "A masked region was excluded from the fit and from the structures' volumes."
    if norms := settings.get("norms"):
        adjusted = ""
        if norms["adjusted_for"]:
            adjusted = f", adjusted for {', '.join(_PREDICTORS[x] for x in norms['adjusted_for'])}"
        yield f"Volumes were expressed as z-scores relative to {norms['subjects']} people{adjusted}."


def statistics_methods(
    noun: str, groups: bool, over_time: bool, relative: bool, covariates: Sequence[str], correction: str
) -> list[Markup]:
    text = _Paragraph()
    what = noun
    if relative:
        what += ", as a percentage of intracranial volume,"
    sentences = [f"{what} were analysed with {_PROGRAM}."]
    if over_time:
        sentences.append(
            "Each person's rate of change was the least-squares slope through their visits. The rates were tested in each "
            f"structure by a regression that weighted them by their precision, with HC2 standard errors {text.cite('hc2')}."
        )
    elif groups:
        sentences.append(
            f"Groups were compared in each structure by analysis of variance, Fisher's LSD and Welch's test {text.cite('welch')}."
        )
    else:
        sentences.append("Each structure's volume was regressed linearly on the predictor.")
    if covariates:
        robust = ""
        if groups and not over_time:
            robust = f", and Welch's test used HC2 standard errors {text.cite('hc2')}"
        sentences.append(f"The models were adjusted for {', '.join(covariates)}{robust}.")
    if correction == "fdr":
        way = f"for the false discovery rate {text.cite('fdr')}"
    else:
        way = f"by {correction.title()}'s method"
    return text.section([*sentences, f"Within each kind of test, p-values were corrected {way}."])


def validation_methods(method: str, subjects: int, folds: int | None) -> list[Markup]:
    """`folds` is None for a method that uses the shipped atlas."""
    text = _Paragraph()
    key = {"label": "fischl", "parcellate": "pohl", "tissue": "lee", "regions": "mega", "exterior": "worth"}[method]
    if folds is None:
        atlas = "the shipped atlas"
    else:
        atlas = f"an atlas of the others, in {folds}-fold cross-validation"
    sentences = [
        f"Each of {subjects} traced subjects was labelled by the {method} method of {_PROGRAM} {text.cite(key)} with {atlas}."
    ]
    if folds is not None:
        sentences.append("The subjects had first been aligned to each other, all together.")
    return text.section([*sentences, "Agreement with the tracings was measured by the Dice coefficient and by volume."])
