"""The page that compares a person's visits."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

from hierseg.report.markup import Markup, page, picture, table, tag, warning_boxes
from hierseg.report.plots import Axes, padded_range

_PLOTTED = 40


def visits_page(
    record: Mapping[str, Any],
    tables: Mapping[str, list[dict[str, Any]]],
    slices: Sequence[bytes],
    places: Sequence[str],
    methods: Sequence[Markup],
) -> str:
    """`slices` has a PNG for each visit, all through the same places of the head. `places` are the visits' folders."""
    years = record["years"]
    times = years or list(range(1, len(slices) + 1))
    links = [
        tag("a", f"Visit {n}", href=quote(Path(place, "report.html").as_posix())) for n, place in enumerate(places, 1)
    ]
    pictures = [
        tag("figure", picture(png, f"Visit {n}"), tag("figcaption", links[n - 1])) for n, png in enumerate(slices, 1)
    ]
    rows = [row for row in tables["change.csv"] if row["change_percent"] is not None][:_PLOTTED]
    parts = [tag("h2", "The visits, rigidly aligned"), *pictures]
    for name, entries in tables.items():
        cells = [["" if cell is None else cell for cell in row.values()] for row in entries]
        parts += [
            tag("h2", name),
            table(list(entries[0]), cells, range(2, len(entries[0]))) if entries else tag("p", "None were found."),
        ]
    return page(
        "Change between visits",
        *warning_boxes(record["warnings"]),
        *parts,
        tag("h2", "Volumes in mm³"),
        *(_plot(row, times, "Years" if years else "Visit") for row in rows),
        *methods,
        tag("p", "These labels were computed, not traced. For research, not for diagnosis.", class_="note"),
    )


def _plot(row: Mapping[str, Any], times: Sequence[float], unit: str) -> Markup:
    points = sorted((time, row[f"visit{n}_mm3"]) for n, time in enumerate(times, 1))
    volumes = [mm3 for _, mm3 in points]
    axes = Axes(padded_range(times), padded_range([*volumes, 0.95 * volumes[0], 1.05 * volumes[0]]), 300, 200)
    dots = (axes.dot(time, mm3, "#2166ac", f"{mm3:,.0f}") for time, mm3 in points)
    return axes.svg(row["name"], unit, axes.line(points, "#2166ac"), *dots)
