"""The page of a group comparison. Its size is bounded, however many subjects there are."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hierseg.core.design import Design
from hierseg.report.brain_effects import Brain
from hierseg.report.findings import findings, main_tests, pictures
from hierseg.report.markup import Markup, page, tag, warning_boxes
from hierseg.report.plots import Axes, padded_range
from hierseg.report.study_pages import COLOURS, rows_table

_MOST_DOTS, _MOST_PLOTS, _MOST_ROWS = 30_000, 300, 2000
_HEADINGS = {
    "mancova": "Group by side by region (MANCOVA)",
    "welch": "Welch's t-test",
    "anova": "One-way ANOVA",
    "lsd": "Fisher's least significant difference",
    "slope": "Slope, with a robust standard error",
    "change": "Change for each unit of time, from each person's own rate",
    "group x time": "Differences in change",
}


def statistics_page(
    title: str,
    tests: Sequence[Mapping[str, Any]],
    volumes: Mapping[str, np.ndarray],
    subjects: np.ndarray,
    design: Design,
    along: np.ndarray | None,
    warnings: Sequence[str],
    notes: Sequence[str],
    methods: Sequence[Markup],
    correction: str,
    brains: Sequence[Brain],
) -> str:
    """`along` is each subject's place on the horizontal axis, if that is not their group."""
    main = main_tests(tests)
    least: dict[str, float] = {}
    for test in main:
        least.setdefault(test["structure"], test["p_corrected"])
    plotted = list(least)[:_MOST_PLOTS]
    drawn = np.zeros(len(subjects), bool)
    drawn[np.random.default_rng(0).permutation(len(subjects))[: _MOST_DOTS // len(plotted)]] = True
    if drawn.all():
        dots = "each subject"
    else:
        dots = f"each of {drawn.sum():,} subjects chosen at random"
    key = f"A dot for {dots}, and a line for each group's unadjusted mean or trend. The least corrected p comes first."
    if len(main) == len(least):
        which = "corrected p"
    else:
        which = "least corrected p"
    parts = [tag("h2", "Each measure"), tag("p", key, class_="note")]
    parts += [_plot(f"{x} ({which} {least[x]:.2g})", volumes[x], subjects, design, along, drawn) for x in plotted]
    for kind, heading in _HEADINGS.items():
        if of_kind := [{k: v for k, v in test.items() if k != "test"} for test in tests if test["test"] == kind]:
            parts += [tag("h2", heading), rows_table(of_kind[:_MOST_ROWS])]
            parts += [tag("p", "The other rows are in stats.csv.", class_="note")] * (len(of_kind) > _MOST_ROWS)
    over_time = any(test["test"] == "change" for test in tests)
    return page(
        title,
        *findings(main, design, over_time, correction),
        *warning_boxes(warnings),
        *(tag("p", text, class_="note") for text in notes),
        *pictures(main, brains),
        *parts,
        *methods,
    )


def _plot(
    title: str, values: np.ndarray, subjects: np.ndarray, design: Design, along: np.ndarray | None, drawn: np.ndarray
) -> Markup:
    known, content = np.isfinite(values), []
    if along is None:
        across = (-0.6, len(design.members) - 0.4)
    else:
        across = padded_range([along.min(), along.max()])
    axes = Axes(across, padded_range([values[known].min(), values[known].max()]), 290, 210)
    for at, group in enumerate(mask & known for mask in design.members):
        colour, rows = COLOURS[at % len(COLOURS)], np.flatnonzero(group & drawn)
        if along is None:
            places = at + 0.4 * (np.arange(len(rows)) * 0.618 % 1 - 0.5)
        else:
            places = along[rows]
        content += [axes.dot(x, values[row], colour, subjects[row][:40]) for x, row in zip(places, rows, strict=True)]
        name = ""
        if design.levels:
            name = design.levels[at]
        if along is None:
            mean = float(values[group].mean())
            content += [axes.line([(at - 0.3, mean), (at + 0.3, mean)], colour), axes.text(at, axes.y[0], name, dy=15)]
        elif np.ptp(along[group]):
            trend = np.polynomial.Polynomial.fit(along[group], values[group], 1)
            content.append(axes.line([(x, trend(x)) for x in trend.domain], colour))
            content.append(axes.text(axes.x[0], axes.y[1], name, "start", 8, 12 * at, colour))
    return axes.svg(title, "", *content, x_ticks=along is not None)
