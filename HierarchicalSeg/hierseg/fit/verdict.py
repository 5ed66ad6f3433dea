"""Telling the user what the judgement of a fit found."""

import numpy as np

from hierseg.core.errors import NoHeadError
from hierseg.core.run import warn
from hierseg.core.volume import moved
from hierseg.fit.confidence import TERMS, doubts, may_be_misplaced, wrong_proportions
from hierseg.fit.estimate import Estimate
from hierseg.fit.judgement_settings import JUDGEMENT
from hierseg.fit.quality import Quality


def announce(estimate: Estimate, quality: Quality, source: str) -> None:
    """Refuse a scan with no brain in it, and warn of whatever else is wrong."""
    if quality.hopeless:
        remedy = "Give an anatomical MRI of a head or a whole brain, with the right voxel size in its header"
        raise NoHeadError(source, "the atlas does not fit: no brain was found in it", remedy)
    if quality.doubtful:
        warn(doubt(quality, source))
    elif may_be_misplaced(quality.checks, quality.shown):
        warn(
            f"The atlas may lie in the wrong place, since {source} shows too little of the brain to place it. "
            "Do not use the labels without checking them."
        )
    if quality.abnormality and quality.misfit_ml > JUDGEMENT.most_misfit_ml:
        warn(
            f"At least {quality.misfit_ml:.0f} ml of the brain in {source} look unlike the tissue that the atlas expects "
            f"there, as a lesion or an artefact would. The most is in {quality.abnormality.place}. Check the labels there. "
            "The further output named abnormality is a first draft of a mask to exclude."
        )
    if quality.turn_degrees > JUDGEMENT.most_turn_degrees:
        warn(
            f"The head lies {quality.turn_degrees:.0f} degrees from where the header of {source} puts it. The header's "
            "axes are probably wrong, and then it cannot tell left from right."
        )
    if quality.masked > JUDGEMENT.most_masked:
        warn(f"{quality.masked:.0%} of the brain fell where {source} is masked or empty. Volumes there are too small.")
    if len(quality.wounds):
        centre = moved(estimate.scans.to_world, np.median(quality.wounds.points_mm, axis=0)[None])[0]
        warn(
            "A part of the brain was cut out of {}, as by defacing or stripping, around RAS ({:.0f}, {:.0f}, {:.0f}). "
            "Structures that lost much are marked as cut among the volumes.".format(source, *centre)
        )
    _warn_of_absent_parts(estimate, quality, source)


def _warn_of_absent_parts(estimate: Estimate, quality: Quality, source: str) -> None:
    if side := estimate.only_side:
        warn(f"{source} shows only the {side} hemisphere. What it lacks is marked as absent among the volumes.")
        return
    if names := [label.name for label, gone in zip(estimate.atlas.table, estimate.absent, strict=True) if gone]:
        warn(f"These are absent from {source}, and are marked so among the volumes: {', '.join(names)}.")
    if quality.shown < JUDGEMENT.least_shown:
        warn(
            f"{source} shows only {quality.shown:.0%} of the brain. Structures that it cuts are marked among the volumes."
        )


def doubt(quality: Quality, source: str) -> str:
    if wrong_proportions(quality.size, quality.stretch):
        if quality.stretch > JUDGEMENT.most_stretch:
            finding = f"is stretched {quality.stretch:.2f} times along one axis"
        else:
            finding = f"came out {quality.size:.2f} times the atlas's volume"
        return f"The brain in {source} {finding}. Check the voxel size in the scan's header, and check the labels."
    ranked = sorted(doubts(quality.checks).items(), key=lambda pair: -pair[1])
    findings = " and ".join(TERMS[name].finding for name, amount in ranked[:2] if amount >= ranked[0][1] / 2)
    return (
        f"The atlas may fit the head in {source} badly (confidence {quality.confidence:.2f}): {findings}. "
        "Do not use the labels without checking them."
    )
