"""The top of the statistics page: what was tested, and what survives correction."""

from collections.abc import Mapping, Sequence
from typing import Any

from hierseg.core.design import Design
from hierseg.report.brain_effects import Brain, effects_picture
from hierseg.report.markup import Markup, table, tag

Row = Mapping[str, Any]
LEVEL = 0.05
_MOST_LISTED, _MOST_PICTURES = 100, 6
_MAIN = {  # The first of these that a study has answers its question. The page lists the others further down.
    "group x time": "a difference in its rate of change",
    "change": "change over time",
    "slope": "a slope on {}",
    "welch": "a difference between the groups, by Welch's test",
    "lsd": "a difference between the groups",
}
_CORRECTIONS = {
    "fdr": "for the false discovery rate",
    "holm": "by Holm's method",
    "bonferroni": "by Bonferroni's method",
}


def main_tests(tests: Sequence[Row]) -> list[Row]:
    """Those of the one kind that answers the study's question, with the least corrected p first."""
    kind = next(kind for kind in _MAIN if any(test["test"] == kind for test in tests))
    return sorted((test for test in tests if test["test"] == kind), key=lambda test: (test["p_corrected"], test["p"]))


def findings(main: Sequence[Row], design: Design, over_time: bool, correction: str) -> list[Markup]:
    surviving = [test for test in main if test["p_corrected"] < LEVEL]
    structures = len({test["structure"] for test in main})
    if over_time:
        unit = "scans"
    else:
        unit = "people"
    sizes = [f"{name} ({mask.sum()})" for name, mask in zip(design.levels, design.members, strict=False)]
    who = ""
    if sizes:
        who = f"The groups, with their numbers of {unit}, were {', '.join(sizes)}."
    if not sizes:
        who = f"There were {max(test['n'] for test in main)} people."
    if structures == 1:
        what = "One measure was"
    else:
        what = f"Each of {structures} measures was"
    sought = _MAIN[main[0]["test"]].format(design.name)
    tested = f"{what} tested for {sought}. {who} The p-values were corrected {_CORRECTIONS[correction]}."
    if surviving:
        answer = (
            f"{len(surviving)} of the {len(main)} tests survive{'s' * (len(surviving) == 1)} correction at {LEVEL}."
        )
        style = "verdict"
    else:
        answer = f"No test survives correction at {LEVEL}. The least corrected p is {main[0]['p_corrected']:.2g}."
        style = "verdict doubtful"
    parts = [tag("p", tag("b", answer), " ", tested, class_=style)]
    if surviving:
        header = ("Measure", "Comparison", "Estimate", "95% interval", main[0]["effect_name"], "Corrected p")
        parts.append(table(header, map(_cells, surviving[:_MOST_LISTED]), numeric=range(2, 6)))
    return parts


def _cells(test: Row) -> tuple[str, ...]:
    estimate, low, high = (_figure(test[key]) for key in ("difference", "ci_low", "ci_high"))
    interval, effect = f"{low} to {high}", f"{test['effect']:.2f}"
    return test["structure"], test["comparison"], estimate, interval, effect, f"{test['p_corrected']:.2g}"


def _figure(value: float) -> str:
    if abs(value) >= 100:
        return f"{value:,.0f}"
    return f"{value:.3g}"


def pictures(main: Sequence[Row], brains: Sequence[Brain]) -> list[Markup]:
    """One for each comparison. Areas get their own, since they would share their regions with thicknesses."""
    effects: dict[str, dict[str, tuple[float, bool]]] = {}
    for test in main:
        of_what = ""
        if test["structure"].endswith("_area"):
            of_what = " in area"
        caption = f"The effect{of_what} ({test['effect_name']}) for: {test['comparison']}."
        effects.setdefault(caption, {})[test["structure"]] = test["effect"], test["p_corrected"] < LEVEL
    shown = list(effects)[:_MOST_PICTURES]
    return [part for caption in shown for brain in brains for part in effects_picture(brain, effects[caption], caption)]
