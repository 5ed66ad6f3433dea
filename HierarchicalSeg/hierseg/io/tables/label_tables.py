"""Label tables: a spreadsheet with `id` and `name`, or the colour table of FreeSurfer, Slicer or ITK-SNAP."""

import re
import unicodedata
from pathlib import Path

from hierseg.core import limits
from hierseg.core.errors import InputError, one_line, suggest
from hierseg.core.labels import Label
from hierseg.io.files.text import read_table_text
from hierseg.io.tables.spreadsheets import NOT_KNOWN, Row, column_key, parse_table

_SYNONYMS = {
    "index": "id",
    "labelvalue": "id",
    "label_id": "id",
    "number": "id",
    "label_name": "name",
    "labelname": "name",
    "structname": "name",
    "type_codemeaning": "name",
    "colour": "color",
    **{short: f"color_{short[0]}" for short in ("r", "g", "b", "red", "green", "blue")},
}
_TISSUES = {
    "gm": "GM", "grey": "GM", "gray": "GM", "grey matter": "GM", "gray matter": "GM",
    "wm": "WM", "white": "WM", "white matter": "WM",
    "csf": "CSF", "other": "other", "head": "head", "": "",
}  # fmt: skip
_RGB = r"\s+(?P<color_r>\d{1,3})\s+(?P<color_g>\d{1,3})\s+(?P<color_b>\d{1,3})"
_WITH_CODES = r"(?P<id>\d+)\s+(?P<name>\S+)\s+\d{3,}"  # MRIcron
_COLOUR_TABLE_LINES = (
    rf'(?P<id>\d+){_RGB}\s+[\d.]+\s+\d\s+\d\s+"(?P<name>.*)"',  # ITK-SNAP
    rf"(?P<id>\d+)\s+(?P<name>\S+){_RGB}(\s+\d+)?(\s+\D.*)?",  # FreeSurfer and Slicer
    rf"(?P<id>\d+)\s+(?P<name>\S.*?){_RGB}\s+\d{{1,3}}",  # the same, with spaces in the names
    _WITH_CODES,
    r"(?P<id>\d+)\s+(?P<name>\S.*)",  # any plain list
)


def read_label_table(path: Path) -> list[Label]:
    text = read_table_text(path, "a label table")
    rows = parse_table(text, path, ("id", "name"), _SYNONYMS) or _colour_table(text, path)
    labels: dict[int, Label] = {}
    for row in rows:
        label = _label(row, path)
        if label.id in labels:
            raise InputError(path, f"line {row.line} repeats the id {label.id}", "Give each label its own")
        labels[label.id] = label
    labels.pop(0, None)
    if not labels:
        raise InputError(path, "it lists no label but the background", "Add a row for each structure")
    return list(labels.values())


def check_label_count(source: object, count: int) -> None:
    if count > limits.LABELS:
        raise InputError(source, f"{count} labels are in use, and the limit is {limits.LABELS}", "Merge some")


def _colour_table(text: str, path: Path) -> list[Row]:
    lines = [(n, line.strip()) for n, line in enumerate(text.split("\n"), 1) if line.strip()[:1] not in ("", "#")]
    for pattern in _COLOUR_TABLE_LINES:
        matches = [(number, re.fullmatch(pattern, line[:1000])) for number, line in lines]
        names = [match["name"] for _, match in matches if match]
        loses_numbers = pattern == _WITH_CODES and len(set(names)) < len(names)  # as in "1 Area 101" and "2 Area 102"
        if matches and len(names) == len(matches) and not loses_numbers:
            return [Row(number, match.groupdict()) for number, match in matches if match]
    remedy = 'Give a table with the columns "id" and "name", or a FreeSurfer, Slicer or ITK-SNAP colour table'
    raise InputError(path, "it is not a label table", remedy)


def _label(row: Row, path: Path) -> Label:
    cells = {key: "" if key != "name" and cell.lower() in NOT_KNOWN else cell for key, cell in row.cells.items()}
    if column_key(row.titles.get("name", "")) == "type_codemeaning" or not cells["name"]:  # Slicer's terminology
        words = cells.get("typemodifier_codemeaning", ""), cells["name"] or cells.get("type_codemeaning", "")
        cells["name"] = " ".join(words).strip()

    def whole(column: str, text: str, most: int = 2**31 - 1) -> int:
        number = re.fullmatch(r"\+?(\d{1,10})([.,]0{1,2})?", unicodedata.normalize("NFKC", text))
        if not number or int(number[1]) > most:
            raise InputError(
                path, f'line {row.line} has "{text}" as its {column}', f"Give a whole number from 0 to {most}"
            )
        return int(number[1])

    number = whole("id", cells["id"])
    if number and not cells["name"]:
        raise InputError(path, f"line {row.line} has no name", "Give each label one")
    tissue = _TISSUES.get(cells.get("tissue", "").lower())
    if tissue is None:
        remedy = suggest(cells["tissue"], _TISSUES, "Use GM, WM, CSF, other or head, or leave it empty")
        raise InputError(path, f'line {row.line} has the unknown tissue "{cells["tissue"]}"', remedy)
    color = None
    if cells.get("color_r"):
        red, green, blue = (whole("colour", cells.get(f"color_{c}", ""), 255) for c in "rgb")
        color = red, green, blue
    elif cells.get("color"):
        if not re.fullmatch(r"#?[0-9a-fA-F]{6}", cells["color"]):
            raise InputError(path, f'line {row.line} has "{cells["color"]}" as its colour', "Write it as #RRGGBB")
        red, green, blue = bytes.fromhex(cells["color"][-6:])
        color = red, green, blue
    freesurfer = whole("freesurfer_id", cells.get("freesurfer_id", "").split("|")[0].strip() or "0")
    name = " ".join(one_line(cells["name"]).split())
    return Label(number, name, tissue, freesurfer, color, atlas_weight=_weight(row, path))


def _weight(row: Row, path: Path) -> float | None:
    text, (low, high) = row.cells.get("atlas_weight", ""), limits.ATLAS_WEIGHTS
    if text.lower() in NOT_KNOWN:
        return None
    if not (re.fullmatch(r"[0-9]*[.,]?[0-9]+", text) and low <= (weight := float(text.replace(",", "."))) <= high):
        raise InputError(
            path, f'line {row.line} has "{text}" as its atlas weight', f"Give a number from {low:g} to {high:g}"
        )
    return weight
