"""The pages of a batch and of a validation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

import numpy as np

from hierseg.io.tables.spreadsheets import as_text
from hierseg.report.markup import Markup, page, script, table, tag, warning_boxes
from hierseg.report.plots import Axes, padded_range

COLOURS = ("#2f6fb7", "#d9822b", "#3a9a5b", "#b0457f", "#6b5bb5", "#8a6d3b")


@dataclass(frozen=True)
class ScanCard:
    subject: str
    folder: str  # relative to the page; empty for a scan that failed
    confidence: float | None
    notes: Sequence[str]  # its warnings, or why it failed
    outlying: Sequence[str]
    key: str = ""  # changes when the scan is labelled anew


def quality_page(cards: Sequence[ScanCard], warnings: Sequence[str]) -> str:
    """Failures first, then scans with warnings, and each group by rising confidence in the fit."""

    def row(card: ScanCard) -> Sequence[object]:
        notes = [tag("div", text, class_="warning") for text in card.notes]
        if card.outlying:
            notes.append(tag("div", tag("mark", "Outlying: ", "; ".join(card.outlying))))
        if not card.folder:
            return card.subject, "Not labelled", "", "", tag("div", *notes)
        link = "./" + quote(card.folder, errors="surrogateescape")
        thumbnail = tag(
            "img",
            src=f"{link}/thumbnail.png",
            alt="Three slices with labels",
            loading="lazy",
            width="450",
            height="150",
        )
        buttons = [tag("button", rating.capitalize(), data_rate=rating, tabindex="-1") for rating in ("pass", "fail")]
        confidence = ""
        if card.confidence is not None:
            confidence = f"{card.confidence:.2f}"
        cells = (
            tag("a", card.subject, href=f"{link}/report.html", tabindex="-1"),
            thumbnail,
            confidence,
            tag("div", *buttons, tag("div", tag("b", tag("output"))), style="white-space: nowrap"),
            tag("div", *notes),
        )
        name = str(as_text(card.subject))  # as in volumes.csv, so that no spreadsheet runs it
        return tag("tr", *(tag("td", cell) for cell in cells), data_subject=name, data_result=card.key, tabindex="0")

    ordered = sorted(
        cards, key=lambda card: (bool(card.folder), not card.notes, 1 if card.confidence is None else card.confidence)
    )
    failed, warned = sum(not card.folder for card in cards), sum(bool(card.folder and card.notes) for card in cards)
    odd = sum(bool(card.outlying) for card in cards)
    summary = f"{len(cards)} scans: {failed} could not be labelled, {warned} with warnings, {odd} with outlying volumes. Worst first."
    keys = tag(
        "div",
        "P passes a scan, F fails it and U undoes that. The up and down arrows move, O opens the scan's report, and S saves the "
        "list as qc.csv. Give that file to hierseg stats with --qc.",
        class_="note on-screen",
    )
    return page(
        "Quality control",
        *warning_boxes(warnings),
        tag("p", summary),
        tag("div", tag("button", "Save the list", id="save"), " ", tag("b", id="tally"), keys, class_="bar"),
        table(("Scan", "Labels", "Confidence", "Your rating", "Notes"), map(row, ordered)),
        script("ratings.js"),
    )


def rows_table(rows: Sequence[Mapping[str, Any]]) -> Markup:
    names = [name for name in rows[0] if any(row[name] not in (None, "") for row in rows)]
    cells = [[_cell(row[name]) for name in names] for row in rows]
    numeric = [at for at, name in enumerate(names) if any(isinstance(row[name], int | float) for row in rows)]
    return table([name.replace("_", " ") for name in names], cells, numeric)


def validation_page(
    summary: Sequence[Mapping[str, Any]],
    rows: Sequence[Mapping[str, Any]],
    warnings: Sequence[str],
    methods: Sequence[Markup],
) -> str:
    rank = {row["id"]: at for at, row in enumerate(sorted(summary, key=lambda row: row["dice"]))}
    dice = Axes((-1, len(rank)), (0, 1))
    dots = [dice.dot(rank[row["id"]], row["dice"], COLOURS[0], f"{row['name']}, {row['subject']}") for row in rows]
    logs = [
        (np.log10(1 + row["traced_mm3"]), np.log10(1 + row["result_mm3"]), f"{row['name']}, {row['subject']}")
        for row in rows
    ]
    span = padded_range(value for x, y, _ in logs for value in (x, y))
    volumes = Axes(span, span, 380)
    agreement = [
        volumes.line([(span[0], span[0]), (span[1], span[1])], "#8892a0", "4 3"),
        *(volumes.dot(x, y, COLOURS[1], name) for x, y, name in logs),
    ]
    return page(
        "Atlas validation",
        *warning_boxes(warnings),
        tag("p", f"Mean Dice {np.mean([row['dice'] for row in summary]):.3f} over {len(summary)} structures."),
        dice.svg(
            "Dice of each subject. Point at a dot for its name.", "Structures, from worst to best", *dots, x_ticks=False
        ),
        volumes.svg("Volume found, against volume traced", "log10 of mm³", *agreement),
        rows_table(summary),
        *methods,
    )


def _cell(value: object) -> object:
    if value is None:
        return ""
    if not isinstance(value, float):
        return value
    if abs(value) < 1000:
        return f"{value:.4g}"
    return f"{value:,.0f}"
