"""A run's volumes, with left and right side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from hierseg.core.cortical_regions import REGIONS, region_named
from hierseg.core.labels import Label
from hierseg.core.result import SPECK_MM3, Measured, Segmentation
from hierseg.report import slices
from hierseg.report.markup import Group, Markup, table, tag
from hierseg.report.summary import millilitres

_GROUPS = {"GM": "Grey matter", "WM": "White matter", "CSF": "Fluid"}
_BAR_PIXELS, _BAR_REACH = 110, 2.2  # The bar spans this many half-widths of the controls' range to each side.


@dataclass
class _Pair:
    """A structure on both sides, or one that has no side or no partner."""

    title: str
    group: str
    members: list[Measured] = field(default_factory=list)

    def on(self, side: str) -> Measured | None:
        return next((x for x in self.members if x.label.side == side), None)


def volume_tables(result: Segmentation) -> list[Markup]:
    regions = [x for x in result.structures if region_named(x.label.name)]
    others = [x for x in result.structures if not region_named(x.label.name)]
    thickness = {str(row["name"]): row for row in result.tables.get("cortex.csv", ())}
    key = (
        "Volumes are in millilitres, and count whole voxels; volumes.csv has them in mm³, and also from each voxel's shares. "
        "Asymmetry is left less right, as a percentage of their mean."
    )
    if any(x.usual_mm3 for x in result.structures):
        key += (
            " The band holds 95% of the controls who are like this person, and the dot is this person. Percentile is the "
            "share of such controls with a smaller volume."
        )
    parts = [tag("h2", "Volumes"), tag("p", key, class_="note")]
    if others:
        parts.append(_table(_pairs([*_whole_cortex(regions), *others]), result.intracranial_mm3, {}))
    if regions:
        parts += [tag("h2", "Regions of the cortex"), _table(_pairs(regions), result.intracranial_mm3, thickness)]
    return parts


def _whole_cortex(regions: Sequence[Measured]) -> list[Measured]:
    """The sum of each side's regions, if it has them all. It has no label of its own, so its number is 0."""
    sums = []
    for side in ("left", "right"):
        own = [x for x in regions if x.label.side == side]
        if len(own) == len(REGIONS):
            mm3, partial_mm3 = sum(x.volume_mm3 for x in own), sum(x.partial_volume_mm3 for x in own)
            sums.append(Measured(Label(0, f"{side} Cerebral Cortex"), mm3, partial_mm3, any(x.cut for x in own)))
    return sums


def _pairs(structures: Sequence[Measured]) -> list[_Pair]:
    """In the structures' own order, within each group."""
    pairs: dict[object, _Pair] = {}
    for structure in structures:
        label, region = structure.label, region_named(structure.label.name)
        key: object
        if label.side:
            key = label.plain_name
        else:
            key = label.id
        if key in pairs and pairs[key].on(label.side):
            key = label.id
        if region:
            new = _Pair(region.key, region.lobe.capitalize())
        else:
            if label.side:
                name = _without_side(label.name)
            else:
                name = label.name
            new = _Pair(name, _group(structure))
        pairs.setdefault(key, new).members.append(structure)
    groups = [*_GROUPS.values(), *sorted({pair.group for pair in pairs.values()})]
    return sorted(pairs.values(), key=lambda pair: groups.index(pair.group))


def _without_side(name: str) -> str:
    words = name.replace("-", " ").replace("_", " ").split()
    kept = " ".join(word for word in words if word.lower() not in ("left", "right", "l", "r", "lh", "rh")) or name
    return kept[0].upper() + kept[1:]


def _group(structure: Measured) -> str:
    return _GROUPS.get(structure.label.kind, "Other")


def _table(pairs: Sequence[_Pair], cavity: float | None, cortex: Mapping[str, Mapping[str, Any]]) -> Markup:
    columns: dict[str, list[object]] = {
        "Structure": [tag("span", _swatch(pair.members[0]), pair.title) for pair in pairs],
        "Left": [_volume(pair.on("left")) for pair in pairs],
        "Right": [_volume(pair.on("right")) for pair in pairs],
        "In all": [_volume(pair.on("")) or _at_least(pair.members) for pair in pairs],
        "Asymmetry": [_asymmetry(pair) for pair in pairs],
        "Of intracranial": [_share(pair, cavity) for pair in pairs],
        "Thickness, left (mm)": [_thickness(pair.on("left"), cortex) for pair in pairs],
        "Thickness, right (mm)": [_thickness(pair.on("right"), cortex) for pair in pairs],
        "Among controls": [_ranges(pair) for pair in pairs],
    }
    columns = {title: cells for title, cells in columns.items() if any(cells)}
    rows: list[Sequence[object] | Group] = []
    grouped = len({pair.group for pair in pairs}) > 1
    for number, cells in enumerate(zip(*columns.values(), strict=True)):
        if grouped and (number == 0 or pairs[number].group != pairs[number - 1].group):
            rows.append(Group(pairs[number].group))
        rows.append(cells)
        if note := _notes(pairs[number], cortex):
            rows.append(
                tag("tr", tag("td", f"{pairs[number].title}: {note}.", colspan=str(len(columns)), class_="note"))
            )
    numeric = [n for n, title in enumerate(columns) if title not in ("Structure", "Among controls")]
    return table(list(columns), rows, numeric)


def _swatch(structure: Measured) -> Markup:
    return tag("span", class_="swatch", style="background: rgb({}, {}, {})".format(*structure.label.rgb))


def _volume(structure: Measured | None) -> str:
    if structure is None:
        return ""
    text = _at_least([structure])
    if structure.label.id:
        return slices.link(text, number=structure.label.id)
    return text


def _at_least(parts: Sequence[Measured]) -> str:
    mm3 = sum(x.volume_mm3 for x in parts)
    if mm3 and any(x.cut for x in parts):
        return f"over {millilitres(mm3)}"
    return millilitres(mm3)


def _asymmetry(pair: _Pair) -> str:
    left, right = pair.on("left"), pair.on("right")
    if not (left and right) or left.cut or right.cut:
        return ""
    mean = (left.volume_mm3 + right.volume_mm3) / 2
    if not (mean >= SPECK_MM3):
        return ""
    return f"{(left.volume_mm3 - right.volume_mm3) / mean:+.1%}"


def _share(pair: _Pair, cavity: float | None) -> str:
    if not cavity or any(x.cut for x in pair.members):
        return ""
    return f"{sum(x.volume_mm3 for x in pair.members) / cavity:.2%}"


def _thickness(structure: Measured | None, cortex: Mapping[str, Mapping[str, Any]]) -> str:
    mm = None
    if structure:
        mm = cortex.get(structure.label.name, {}).get("thickness_mm")
    if not mm:
        return ""
    return f"{mm:.2f}"


def _notes(pair: _Pair, cortex: Mapping[str, Mapping[str, Any]]) -> str:
    def note(x: Measured) -> str:
        if x.cut:
            cut = "not wholly in the scan"
        else:
            cut = cortex.get(x.label.name, {}).get("note", "")
        return "; ".join(filter(None, (cut, x.note)))

    notes = [note(x) for x in pair.members]
    if len(set(notes)) == 1:
        return notes[0]
    return "; ".join(f"on the {x.label.side}, {own}" for x, own in zip(pair.members, notes, strict=True) if own)


def _ranges(pair: _Pair) -> str:
    bars = [_range(x) for side in ("left", "right", "") if (x := pair.on(side)) and x.usual_mm3]
    if not bars:
        return ""
    return tag("div", *bars)


def _range(structure: Measured) -> Markup:
    """The controls' range as a band, and this person as a dot."""
    assert structure.usual_mm3 and structure.norm
    (low, own, high), (z, percentile) = structure.usual_mm3, structure.norm
    assert z is not None and percentile is not None
    place = (2 * own - low - high) / (high - low)

    def pixel(half_widths: float) -> float:
        return _BAR_PIXELS / 2 * (1 + max(-0.96, min(0.96, half_widths / _BAR_REACH)))

    if abs(place) <= 1:
        colour = "#1c2430"
    else:
        colour = "#c62828"
    drawing = tag(
        "svg",
        tag("rect", x=f"{pixel(-1):.1f}", y="2", width=f"{pixel(1) - pixel(-1):.1f}", height="11", fill="#cfe3d2"),
        tag("circle", cx=f"{pixel(place):.1f}", cy="7.5", r="4", fill=colour),
        width=str(_BAR_PIXELS),
        height="14",
        role="img",
    )
    side = tag("span", structure.label.side[:1].upper(), style="display:inline-block;width:1em")
    words = f" {millilitres(max(low, 0))} to {millilitres(high)} ml; z {z:+.1f}, percentile {percentile:.0f}"
    return tag("div", side, drawing, words, class_="note", style="white-space:nowrap")
