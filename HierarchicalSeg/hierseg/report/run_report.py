"""The page that goes with each result."""

from pathlib import PurePath
from typing import Any

from hierseg.core.result import Segmentation
from hierseg.report.markup import Markup, page, picture, table, tag
from hierseg.report.pictures import overlays, png

_CAPTIONS = {
    "Axial": "Axial, from below to above. The subject's left is on the left.",
    "Coronal": "Coronal, from back to front. The subject's left is on the left.",
    "Sagittal": "Sagittal, from left to right.",
}


def run_report(result: Segmentation, record: dict[str, Any]) -> str:
    """`record` is the content of run.json."""
    pictures = [
        tag("figure", picture(png(row), f"{plane} slices with labels"), tag("figcaption", _CAPTIONS[plane]))
        for plane, row in overlays(result).items()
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
        *(tag("p", "Warning: ", text, class_="warning") for text in record["warnings"]),
        *pictures,
        tag("h2", "Volumes"),
        _volumes(result),
        tag("h2", "Run"),
        table(("", ""), facts),
        tag("p", "These labels were computed, not traced. For research, not for diagnosis.", class_="note"),
    )


def _volumes(result: Segmentation) -> Markup:
    rows: list[tuple[object, ...]] = [
        (
            tag("span", class_="swatch", style="background: rgb({}, {}, {})".format(*s.label.rgb)),
            s.label.id,
            s.label.name,
            f"{s.volume_mm3:,.0f}",
            f"{s.partial_volume_mm3:,.0f}",
            "cut by the edge of the scan" if s.cut else "",
        )
        for s in result.structures
    ]
    cavity = result.intracranial_mm3
    rows.append(("", "", "Intracranial volume", *([f"{cavity:,.0f}"] * 2 if cavity else ["", ""]), "" if cavity else "not measurable here"))
    return table(("", "Label", "Structure", "Volume (mm³)", "Partial volume (mm³)", ""), rows, numeric=(1, 3, 4))
