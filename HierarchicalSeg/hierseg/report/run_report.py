"""The page that goes with each result."""

from dataclasses import replace
from functools import partial
from pathlib import PurePath
from typing import Any

import numpy as np

from hierseg.core.labels import Label
from hierseg.core.result import Measured, Segmentation
from hierseg.core.surface import THICKNESS_RANGE_MM
from hierseg.fit.abnormality import MOST_MISFIT_ML
from hierseg.kernels.threads import together
from hierseg.report.markup import Markup, page, picture, table, tag, warning_boxes
from hierseg.report.methods_text import run_methods
from hierseg.report.pictures import overlays, png
from hierseg.report.plots import histogram_plot
from hierseg.report.surface_views import surface_views

_CAPTIONS = {
    "Axial": "Axial, from below to above. The subject's left is on the left.",
    "Coronal": "Coronal, from back to front. The subject's left is on the left.",
    "Sagittal": "Sagittal, from left to right.",
}


def run_report(result: Segmentation, record: dict[str, Any]) -> str:
    """`record` is the content of run.json."""
    rows = overlays(result)
    pictures = [
        tag("figure", picture(packed, f"{plane} slices with labels"), tag("figcaption", _CAPTIONS[plane]))
        for plane, packed in zip(rows, together(*(partial(png, row) for row in rows.values())), strict=True)
    ]
    facts = [
        ("Scans", ", ".join(record["inputs"])),
        *((f"Setting: {name}", value) for name, value in record["settings"].items()),
        *((f"Fit: {name}", value) for name, value in record["quality"].items()),
        ("Time", f"{sum(record['seconds'].values()):.1f} s"),
        ("Version", record["versions"]["hierseg"]),
    ]
    return page(
        f"{PurePath(record['inputs'][0]).name}: hierseg {record['method']}",
        *warning_boxes(record["warnings"]),
        *(tag("p", text, class_="note") for text in record.get("notes", ())),
        *_confidence(record["quality"].get("confidence")),
        *pictures,
        *_abnormality(result),
        *_surfaces(result),
        tag("h2", "Volumes"),
        _volumes(result),
        *_findings(result),
        *run_methods(result, record),
        tag("h2", "Run"),
        table(("", ""), facts),
        tag("p", "These labels were computed, not traced. For research, not for diagnosis.", class_="note"),
    )


def _confidence(value: float | None) -> list[Markup]:
    meaning = " This estimates the probability that the labels are good. Under 0.5, a run warns."
    return [] if value is None else [tag("p", tag("b", f"Confidence in the fit: {value:.2f}."), meaning)]


def _abnormality(result: Segmentation) -> list[Markup]:
    if "abnormality" not in result.maps or result.quality["misfit_ml"] <= MOST_MISFIT_ML:
        return []
    marked = Measured(Label(1, "Abnormality", color=(255, 0, 255)), 0, 0, False)
    shown = overlays(replace(result, labels=result.maps["abnormality"](), structures=[marked]), (0.5,), least_mm=200)
    title = "What looks unlike the atlas"
    return [tag("h2", title), tag("figure", picture(png(np.hstack(list(shown.values()))), title))]


def _surfaces(result: Segmentation) -> list[Markup]:
    if not result.surfaces:
        return []
    order = f"The {' and then the '.join(own.side for own in result.surfaces)} hemisphere, each from the left and from the right."
    captions = (
        f"The regions on the pial surface. {order}",
        "The thickness, from {} mm in dark blue through green to {} mm in yellow. Grey has none.".format(
            *THICKNESS_RANGE_MM
        ),
    )
    figures = (
        tag("figure", picture(png(views), text), tag("figcaption", text))
        for views, text in zip(surface_views(result), captions, strict=True)
    )
    return [tag("h2", "Cortex"), *figures]


def _findings(result: Segmentation) -> list[Markup]:
    parts = [tag("h2", "Histogram"), histogram_plot(result.plot)] if result.plot else []
    if "found_by" in result.details:
        parts.append(table(("Level", "Found by"), result.details["found_by"].items()))
    if "tree" in result.details:
        parts += [tag("h2", "Tree"), _node(result.details["tree"], 0)]
    for name, rows in result.tables.items():
        cells = [["" if cell is None else cell for cell in row.values()] for row in rows]
        numeric = {n for row in cells for n, cell in enumerate(row) if isinstance(cell, int | float)}
        parts += [
            tag("h2", name),
            table(list(rows[0]), cells, numeric=sorted(numeric)) if rows else tag("p", "None were found."),
        ]
    return parts


def _node(node: dict[str, Any], depth: int) -> Markup:
    settings = {
        **node.get("settings", {}),
        **{f"in parent: {name}": value for name, value in node["in_parent"].items()},
    }
    shown = ", ".join(f"{name.replace('_', ' ')} {value}" for name, value in settings.items() if value is not None)
    models = "; ".join(
        f"{model['class']}{' (log)' * model['log']} "
        + " / ".join(f"{m:.4g} ± {d:.4g}" for m, d in zip(model["mean"], model["deviation"], strict=True))
        for model in node["intensity"]
    )
    return tag(
        "details",
        tag("summary", tag("b", node["name"]), f": {node['volume_mm3']:,.0f} mm³"),
        tag("div", f"{shown} ({node['region']})", class_="note"),
        tag("div", f"Intensities: {models}", class_="note"),
        *(_node(child, depth + 1) for child in node.get("children", [])),
        **({"open": ""} if depth < 2 else {}),
    )


def _volumes(result: Segmentation) -> Markup:
    normed = any(s.norm for s in result.structures)
    rows: list[tuple[object, ...]] = [
        (
            tag("span", class_="swatch", style="background: rgb({}, {}, {})".format(*s.label.rgb)),
            s.label.id,
            s.label.name,
            f"{s.volume_mm3:,.0f}",
            f"{s.partial_volume_mm3:,.0f}",
            *("" if value is None else f"{value:.1f}" for value in s.norm or ()),
            "; ".join(filter(None, ("not wholly in the scan" * s.cut, s.note))),
        )
        for s in result.structures
    ]
    cavity = f"{result.intracranial_mm3:,.0f}" if result.intracranial_mm3 else ""
    rows.append(
        ("", "", "Intracranial volume", cavity, cavity, *("", "") * normed, "" if cavity else "not measured here")
    )
    header = ("", "Label", "Structure", "Volume (mm³)", "Partial volume (mm³)", *("z", "Percentile") * normed, "")
    return table(header, rows, numeric=(1, *range(3, len(header) - 1)))
