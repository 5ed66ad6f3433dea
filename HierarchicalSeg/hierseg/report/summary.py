"""The top of a run's report: the verdict in plain words, and the totals."""

from collections.abc import Mapping, Sequence
from typing import Any

from hierseg.core.result import Measured, Segmentation
from hierseg.fit.judgement_settings import JUDGEMENT
from hierseg.report.markup import Markup, tag

_USUAL_CONFIDENCE = 0.8
_VENTRICLES = ("ventricle", "temporal horn", "third ventricle", "fourth ventricle", "fifth ventricle")


def verdict(record: Mapping[str, Any]) -> Markup:
    confidence, warned = record["quality"].get("confidence"), bool(record["warnings"])
    doubtful = confidence is not None and confidence < JUDGEMENT.doubtful
    if doubtful:
        words = "The labels may be wrong. Do not use these numbers until you have checked the slices."
    elif warned:
        words = "These numbers need care. Read the warnings below, and check the slices."
    elif confidence is None:
        words = "No atlas was fitted, so this run could not judge itself. Check the slices."
    elif confidence < _USUAL_CONFIDENCE:
        words = "No check found a fault, but the fit is less certain than in most heads."
    else:
        words = "The atlas fits this head well, and no check found a fault."
    parts: list[object] = [tag("b", words)]
    if confidence is not None:
        parts.append(
            f" Confidence in the fit: {confidence:.2f}, which estimates the probability that the labels are good."
        )
    if confidence is not None and not warned:
        parts.append(" The checks can miss a fault, so look at the slices too.")
    if doubtful or warned or confidence is None:
        style = "verdict doubtful"
    else:
        style = "verdict"
    return tag("p", *parts, class_=style)


def totals(result: Segmentation) -> list[Markup]:
    grey, white = ([x for x in result.structures if x.label.kind == kind] for kind in ("GM", "WM"))
    keys = {x.label.structure.key for x in result.structures if x.label.structure}
    cavity, tiles = result.intracranial_mm3, []
    if grey and white and (cavity or {"cortex", "white"} <= keys):
        tiles.append(_total("Brain", grey + white, cavity))
    if grey and white:
        tiles += [_total("Grey matter", grey, cavity), _total("White matter", white, cavity)]
    if "ventricle" in keys:
        tiles.append(_total("Ventricles", _of_kinds(result, _VENTRICLES), cavity))
    if cavity:
        tiles.append(_tile("Intracranial volume", millilitres(cavity, " ml"), ""))
    elif result.quality:
        tiles.append(_tile("Intracranial volume", "Unknown", "It needs the whole skull."))
    if "lesions.csv" in result.tables:
        count, load = len(result.tables["lesions.csv"]), sum(x.volume_mm3 for x in _of_kinds(result, ("lesion",)))
        if count == 1:
            counted = "1 lesion"
        else:
            counted = f"{count} lesions"
        tiles.append(_tile("Lesion load", millilitres(load, " ml"), counted))
    parts = [tag("div", *tiles, class_="totals")]
    if grey and white:
        meaning = "Grey and white matter are the sums of all that was labelled so, and the brain is both together."
        if "brain stem" in keys:
            meaning += " The brain stem and any lesions count as white matter."
        parts.append(tag("p", meaning, class_="note"))
    return parts


def millilitres(mm3: float, unit: str = "") -> str:
    """To three figures or more, and to a hundredth at most."""
    ml = mm3 / 1000
    if ml >= 100:
        decimals = 0
    elif ml >= 10:
        decimals = 1
    else:
        decimals = 2
    return f"{ml:,.{decimals}f}{unit}"


def _of_kinds(result: Segmentation, keys: Sequence[str]) -> list[Measured]:
    return [x for x in result.structures if x.label.key in keys]


def _total(title: str, parts: Sequence[Measured], cavity: float | None) -> Markup:
    mm3 = sum(part.volume_mm3 for part in parts)
    if any(part.cut for part in parts):
        return _tile(title, "over " + millilitres(mm3, " ml"), "The scan lacks a part.")
    share = ""
    if cavity:
        share = f"{mm3 / cavity:.1%} of intracranial"
    return _tile(title, millilitres(mm3, " ml"), share)


def _tile(title: str, value: str, remark: str) -> Markup:
    return tag("div", title, tag("b", value), tag("small", remark))
