"""The page that goes with each result."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import PurePath
from typing import Any

import numpy as np

from hierseg.core.labels import Label
from hierseg.core.measures import FURTHER_SCORES
from hierseg.core.result import Measured, Segmentation
from hierseg.core.surface import THICKNESS_RANGE_MM
from hierseg.fit.judgement_settings import JUDGEMENT
from hierseg.report import slices
from hierseg.report.checks_text import checks
from hierseg.report.markup import Markup, page, picture, table, tag, warning_boxes
from hierseg.report.methods_text import run_methods
from hierseg.report.pictures import overlays, png, thumbnail
from hierseg.report.plots import histogram_plot
from hierseg.report.study_pages import rows_table
from hierseg.report.summary import millilitres, totals, verdict
from hierseg.report.surface_views import surface_views
from hierseg.report.volume_tables import volume_tables

MOST_BYTES = 4_800_000  # so that a report passes as an attachment under 5 MB
_MOST_LESIONS = 200  # that are listed
_APART_MM = 5  # The slices through the largest lesions lie at least this far apart.
_HEADINGS = {
    "regions.csv": "Tissues in each region",
    "lobes.csv": "Tissues in each lobe",
    FURTHER_SCORES: "Thickness, area and lesions among controls",
}


def run_report(result: Segmentation, record: dict[str, Any]) -> str:
    """`record` is the content of run.json."""
    facts = [
        ("Scans", ", ".join(record["inputs"])),
        *((f"Setting: {name}", value) for name, value in record["settings"].items()),
        ("Time", f"{sum(record['seconds'].values()):.1f} s"),
        ("Version", record["versions"]["hierseg"]),
    ]
    body = [
        verdict(record),
        *warning_boxes(record["warnings"]),
        *(tag("p", text, class_="verdict doubtful") for text in record.get("notes", ())),
        *totals(result),
        tag("noscript", picture(png(thumbnail(result)), "Three slices"), "More slices need JavaScript."),
        tag("section", slices.viewer(result), *_lesions(result), *volume_tables(result)),
        *_abnormality(result),
        tag("h2", "Overview"),
        *slices.overview(),
        *_surfaces(result),
        *_findings(result),
        *checks(record["quality"]),
        *run_methods(result, record),
        tag("h2", "Run"),
        table(("", ""), facts),
        tag("p", "These labels were computed, not traced. For research, not for diagnosis.", class_="note"),
    ]
    room = MOST_BYTES - sum(len(part.encode(errors="replace")) for part in body)
    return page(
        f"{PurePath(record['inputs'][0]).name}: hierseg {record['method']}", *body, *slices.voxels(result, room)
    )


def _lesions(result: Segmentation) -> list[Markup]:
    lesions: list[dict[str, Any]] | None = result.tables.get("lesions.csv")
    if lesions is None:
        return []
    if not lesions:
        return [tag("h2", "Lesions"), tag("p", "None were found.")]
    centres = [(row["right_mm"], row["anterior_mm"], row["superior_mm"]) for row in lesions[:_MOST_LESIONS]]
    rows = [
        (row["lesion"], slices.link(millilitres(row["volume_mm3"]), ras=ras), row["kind"], row["side"])
        for row, ras in zip(lesions, centres, strict=False)
    ]
    listing = table(("Lesion", "Volume (ml)", "Kind", "Side"), rows, numeric=(0, 1))
    if len(rows) == len(lesions):
        title = "Each lesion"
    else:
        title = f"The {len(rows)} largest lesions; lesions.csv has all"
    apart: list[tuple[float, float, float]] = []
    for centre in centres:
        if all(abs(centre[2] - other[2]) > _APART_MM for other in apart):
            apart.append(centre)
    return [tag("h2", "Lesions"), slices.lesion_strip(apart[:4]), tag("details", tag("summary", title), listing)]


def _abnormality(result: Segmentation) -> list[Markup]:
    if "abnormality" not in result.maps or result.quality["misfit_ml"] <= JUDGEMENT.most_misfit_ml:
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
    return [tag("h2", "The cortical surface"), *figures]


def _findings(result: Segmentation) -> list[Markup]:
    if result.plot:
        parts = [tag("h2", "Histogram"), histogram_plot(result.plot)]
    else:
        parts = []
    if "found_by" in result.details:
        parts.append(table(("Level", "Found by"), result.details["found_by"].items()))
    if "tree" in result.details:
        parts += [tag("h2", "Tree"), _node(result.details["tree"], 0)]
    for name, rows in result.tables.items():
        if rows and name not in ("cortex.csv", "lesions.csv"):
            parts += [tag("h2", _HEADINGS.get(name, name)), rows_table(rows)]
    return parts


def _intensity_model(model: Mapping[str, Any]) -> str:
    name = model["class"]
    if model["log"]:
        name += " (log)"
    return f"{name} " + " / ".join(f"{m:.4g} ± {d:.4g}" for m, d in zip(model["mean"], model["deviation"], strict=True))


def _node(node: dict[str, Any], depth: int) -> Markup:
    settings = {
        **node.get("settings", {}),
        **{f"in parent: {name}": value for name, value in node["in_parent"].items()},
    }
    shown = ", ".join(f"{name.replace('_', ' ')} {value}" for name, value in settings.items() if value is not None)
    models = "; ".join(map(_intensity_model, node["intensity"]))
    if depth < 2:
        opened = {"open": ""}
    else:
        opened = {}
    return tag(
        "details",
        tag("summary", tag("b", node["name"]), f": {node['volume_mm3']:,.0f} mm³"),
        tag("div", f"{shown} ({node['region']})", class_="note"),
        tag("div", f"Intensities: {models}", class_="note"),
        *(_node(child, depth + 1) for child in node.get("children", [])),
        **opened,
    )
