"""The page that compares a person's visits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from hierseg.core.result import Segmentation
from hierseg.core.volume import Volume
from hierseg.fit.judgement_settings import JUDGEMENT
from hierseg.report.markup import Markup, page, picture, table, tag, warning_boxes
from hierseg.report.pictures import png, tinted
from hierseg.report.plots import Axes, padded_range
from hierseg.report.study_pages import rows_table
from hierseg.report.summary import millilitres

_PLOTTED = 40
# The map's colour starts at the first of these fractions and is full at the second.
_LEAST_GROWTH, _FULL_GROWTH = 0.03, 0.15
_HEADINGS = {
    "further_change.csv": "Thickness, area and counts of lesions",
    "lesion_change.csv": "Lesions that are new or have grown",
}


@dataclass(frozen=True)
class Shown:
    """One visit."""

    place: str  # its folder, relative to the page
    slices: bytes  # as PNG, through the same places of the head as the other visits'
    confidence: float


def growth_picture(head: Segmentation, growth: Volume) -> bytes:
    strength = np.maximum(0, np.abs(growth.data) - _LEAST_GROWTH) / (_FULL_GROWTH - _LEAST_GROWTH)
    rows = tinted(head, growth.like(np.sign(growth.data) * strength), (0.3, 0.42, 0.54, 0.68))
    return png(np.vstack([rows["Axial"], rows["Coronal"]]))


def visits_page(
    record: Mapping[str, Any],
    tables: Mapping[str, list[dict[str, Any]]],
    visits: Sequence[Shown],
    growth: bytes,
    methods: Sequence[Markup],
) -> str:
    years, changes = record["years"], tables["change.csv"]
    times = years or list(range(1, len(visits) + 1))
    links = [
        tag("a", f"Visit {n}", href=quote(Path(x.place, "report.html").as_posix())) for n, x in enumerate(visits, 1)
    ]
    judged = []
    for link, time, visit in zip(links, times, visits, strict=True):
        when = advice = ""
        if years:
            when = f"{time:g}"
        if visit.confidence < JUDGEMENT.doubtful:
            advice = "Check this visit."
        judged.append((link, when, f"{visit.confidence:.2f}", advice))
    key = (
        f"From the earliest visit to the latest, blue shrank and red grew. Colour starts at {_LEAST_GROWTH:.0%} and is full at "
        f"{_FULL_GROWTH:.0%}. The map is no test: motion and the scanner's distortion colour it too. The subject's left is on the left."
    )
    time_title = ""
    if years:
        time_title = "Years"
    parts = [
        table(("", time_title, "Confidence in the fit", ""), judged, numeric=(1, 2)),
        tag("h2", "Where tissue was lost"),
        tag("figure", picture(growth, "Where the brain shrank and grew"), tag("figcaption", key)),
        tag("h2", "Change in volume"),
        _changes(changes, len(visits), bool(years)),
    ]
    for name, heading in _HEADINGS.items():
        if name in tables:
            if tables[name]:
                content = rows_table(tables[name])
            else:
                content = tag("p", "None were found.")
            parts += [tag("h2", heading), content]
    parts.append(tag("h2", "The visits, rigidly aligned"))
    for link, visit in zip(links, visits, strict=True):
        parts.append(tag("figure", picture(visit.slices, "Three slices with labels"), tag("figcaption", link)))
    plotted = [row for row in changes if row["change_percent"] is not None][:_PLOTTED]
    if years:
        axis_title = "Years"
    else:
        axis_title = "Visit"
    return page(
        "Change between visits",
        *warning_boxes(record["warnings"]),
        *parts,
        tag("h2", "Volumes in mm³"),
        *(_plot(row, times, axis_title) for row in plotted),
        *methods,
        tag("p", "These labels were computed, not traced. For research, not for diagnosis.", class_="note"),
    )


def _changes(rows: Sequence[Mapping[str, Any]], count: int, timed: bool) -> Markup:
    rates = {"change_percent": "Change"}
    if timed:
        rates["percent_per_year"] = "A year"
    numbers = range(1, count + 1)
    cells = [
        (
            row["name"],
            *(millilitres(row[f"visit{n}_mm3"]) for n in numbers),
            *("" if row[key] is None else f"{row[key]:+.1f}%" for key in rates),
            row["note"],
        )
        for row in rows
    ]
    header = ("Structure", *(f"Visit {n} (ml)" for n in numbers), *rates.values(), "Note")
    return table(header, cells, range(1, len(header) - 1))


def _plot(row: Mapping[str, Any], times: Sequence[float], unit: str) -> Markup:
    points = sorted((time, row[f"visit{n}_mm3"]) for n, time in enumerate(times, 1))
    volumes = [mm3 for _, mm3 in points]
    axes = Axes(padded_range(times), padded_range([*volumes, 0.95 * volumes[0], 1.05 * volumes[0]]), 300, 200)
    dots = (axes.dot(time, mm3, "#2166ac", f"{mm3:,.0f}") for time, mm3 in points)
    return axes.svg(row["name"], unit, axes.line(points, "#2166ac"), *dots)
