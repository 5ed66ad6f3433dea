"""What each check of a fit means. The names are those in run.json."""

from collections.abc import Mapping
from typing import Any

from hierseg.fit.confidence import TERMS, doubts
from hierseg.fit.judgement_settings import JUDGEMENT
from hierseg.report.markup import Markup, table, tag

MEANINGS = {
    "confidence": f"The estimated probability that the labels are good. Under {JUDGEMENT.doubtful}, a run warns.",
    "contrast": "The kind of each scan, as it was named or as its intensities suggest.",
    "agreement_nats": "How much the fitted atlas helps to predict each voxel's intensity. Higher is better, and near 0 no brain was found.",
    "structure_agreement_nats": "The same, around each kind of structure in turn. It falls if a structure lies on another tissue.",
    "misfit_ml": (
        "How much brain looks unlike the tissue that the atlas expects there, as a tumour or an artefact would. "
        f"Over {JUDGEMENT.most_misfit_ml:g} ml, a run warns."
    ),
    "odd_sizes": "How far the structures' sizes lie from the atlas's and from their partners'. 0.1 is a typical departure of 10%.",
    "odd_cortex": "How far the ratio of cortex to white matter lies from the atlas's. 0.1 is about 10%.",
    "left_out_ml": "How much tissue beside the brain looks like brain, and was left outside it.",
    "drift_mm": "How far the atlas slid from where it was first placed. A stable fit stays within a millimetre or two.",
    "ambiguity_nats": "How hard it is to tell a voxel's tissue from its intensity. Noise and motion raise it.",
    "sharpness": "How steep the edges between tissues are, as a share of their contrast. Blur and motion lower it.",
    "abruptness": "How much of an edge's rise lies within 2 mm. Blur and motion lower it.",
    "ghosting": "How strongly edges are repeated a few millimetres away, as they are after motion.",
    "overlap": "How well the structures that the intensities show overlap those of the fitted atlas, from 0 to 1. About 0.74 is usual.",
    "shown": f"The share of the brain that lies within the scan. Under {JUDGEMENT.least_shown}, a run warns.",
    "masked": f"The share of the brain that fell on masked or empty voxels. Over {JUDGEMENT.most_masked}, a run warns.",
    "size": (
        f"The brain's volume relative to the atlas's. Outside {JUDGEMENT.sizes[0]} to {JUDGEMENT.sizes[1]}, the header's voxel "
        "size is probably wrong."
    ),
    "stretch": f"How much longer the brain is along one axis than the atlas's shape allows. Over {JUDGEMENT.most_stretch}, a run warns.",
    "turn_degrees": f"How far the head lies turned from the axes in its header. Over {JUDGEMENT.most_turn_degrees}, a run warns.",
    "voting_scans": "How many traced scans of your own atlas voted on the labels. The shipped atlas holds none.",
}
_TELLING = 2.0  # A check that adds this much to the log odds of a bad result is marked.


def checks(quality: Mapping[str, Any]) -> list[Markup]:
    if not quality:
        return []
    doubt = doubts({name: quality.get(name, float("nan")) for name in TERMS})
    rows = []
    for name in [*(name for name in MEANINGS if name in quality), *(name for name in quality if name not in MEANINGS)]:
        if isinstance(quality[name], float):
            value = f"{quality[name]:.2f}"
        else:
            value = quality[name]
        marked = ""
        if doubt.get(name, 0) > _TELLING:
            marked = tag("mark", "Here it lowers the confidence.")
        rows.append((name, value, tag("span", MEANINGS.get(name, ""), " ", marked)))
    return [tag("h2", "Checks of the fit"), table(("Check", "Value", "What it means"), rows, numeric=(1,))]
