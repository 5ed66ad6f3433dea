"""The Desikan-Killiany-Tourville regions of the cortex, with FreeSurfer's numbers, names and colours."""

from dataclasses import dataclass

SIDES = {"left": (1000, "ctx-lh-"), "right": (2000, "ctx-rh-")}


@dataclass(frozen=True)
class CorticalRegion:
    number: int  # without its side's thousands
    key: str
    lobe: str
    color: tuple[int, int, int]


REGIONS = (
    CorticalRegion(2, "caudalanteriorcingulate", "cingulate", (125, 100, 160)),
    CorticalRegion(3, "caudalmiddlefrontal", "frontal", (100, 25, 0)),
    CorticalRegion(5, "cuneus", "occipital", (220, 20, 100)),
    CorticalRegion(6, "entorhinal", "temporal", (220, 20, 10)),
    CorticalRegion(7, "fusiform", "temporal", (180, 220, 140)),
    CorticalRegion(8, "inferiorparietal", "parietal", (220, 60, 220)),
    CorticalRegion(9, "inferiortemporal", "temporal", (180, 40, 120)),
    CorticalRegion(10, "isthmuscingulate", "cingulate", (140, 20, 140)),
    CorticalRegion(11, "lateraloccipital", "occipital", (20, 30, 140)),
    CorticalRegion(12, "lateralorbitofrontal", "frontal", (35, 75, 50)),
    CorticalRegion(13, "lingual", "occipital", (225, 140, 140)),
    CorticalRegion(14, "medialorbitofrontal", "frontal", (200, 35, 75)),
    CorticalRegion(15, "middletemporal", "temporal", (160, 100, 50)),
    CorticalRegion(16, "parahippocampal", "temporal", (20, 220, 60)),
    CorticalRegion(17, "paracentral", "frontal", (60, 220, 60)),
    CorticalRegion(18, "parsopercularis", "frontal", (220, 180, 140)),
    CorticalRegion(19, "parsorbitalis", "frontal", (20, 100, 50)),
    CorticalRegion(20, "parstriangularis", "frontal", (220, 60, 20)),
    CorticalRegion(21, "pericalcarine", "occipital", (120, 100, 60)),
    CorticalRegion(22, "postcentral", "parietal", (220, 20, 20)),
    CorticalRegion(23, "posteriorcingulate", "cingulate", (220, 180, 220)),
    CorticalRegion(24, "precentral", "frontal", (60, 20, 220)),
    CorticalRegion(25, "precuneus", "parietal", (160, 140, 180)),
    CorticalRegion(26, "rostralanteriorcingulate", "cingulate", (80, 20, 140)),
    CorticalRegion(27, "rostralmiddlefrontal", "frontal", (75, 50, 125)),
    CorticalRegion(28, "superiorfrontal", "frontal", (20, 220, 160)),
    CorticalRegion(29, "superiorparietal", "parietal", (20, 180, 140)),
    CorticalRegion(30, "superiortemporal", "temporal", (140, 220, 220)),
    CorticalRegion(31, "supramarginal", "parietal", (80, 160, 20)),
    CorticalRegion(34, "transversetemporal", "temporal", (150, 150, 200)),
    CorticalRegion(35, "insula", "insula", (255, 192, 32)),
)
_BY_NAME = {prefix + region.key: region for _, prefix in SIDES.values() for region in REGIONS}


def region_named(name: str) -> CorticalRegion | None:
    return _BY_NAME.get(name)


def number_of(name: str) -> int:
    """FreeSurfer's number of a region. A tree may give it another in the labels."""
    return next(base for base, prefix in SIDES.values() if name.startswith(prefix)) + _BY_NAME[name].number


def lobe_name(region: CorticalRegion, side: str) -> str:
    ending = {"insula": "", "cingulate": " cortex"}.get(region.lobe, " lobe")
    return f"{side.capitalize()} {region.lobe}{ending}"
