"""Plots as inline SVG, which needs no plotting library."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from hierseg.core.result import Plot
from hierseg.report.markup import Markup, tag


@dataclass(frozen=True)
class Axes:
    """A frame with ticks, and the pixel of any point within it."""

    x: tuple[float, float]
    y: tuple[float, float]
    width: int = 760
    height: int = 320

    def pixel(self, x: float, y: float) -> tuple[str, str]:
        across, up = ((v - low) / ((high - low) or 1) for v, (low, high) in ((x, self.x), (y, self.y)))
        return f"{62 + across * (self.width - 76):.1f}", f"{self.height - 40 - up * (self.height - 66):.1f}"

    def line(self, points: Iterable[Sequence[float]], colour: str, dashes: str = "none") -> Markup:
        path = " ".join(",".join(self.pixel(x, y)) for x, y in points)
        return tag(
            "polyline", points=path, style=f"fill:none;stroke:{colour};stroke-width:1.5;stroke-dasharray:{dashes}"
        )

    def dot(self, x: float, y: float, colour: str, name: str) -> Markup:
        across, up = self.pixel(x, y)
        return tag("circle", tag("title", name), cx=across, cy=up, r="3.5", style=f"fill:{colour};opacity:.75")

    def text(
        self, x: float, y: float, words: str, anchor: str = "middle", dx: int = 0, dy: int = 0, colour: str = "#444c58"
    ) -> Markup:
        across, up = self.pixel(x, y)
        return tag(
            "text",
            words,
            x=across,
            y=up,
            dx=str(dx),
            dy=str(dy),
            style=f"font-size:11px;text-anchor:{anchor};fill:{colour}",
        )

    def svg(self, title: str, x_name: str, *content: Markup, x_ticks: bool = True) -> Markup:
        (left, right), (bottom, top) = self.x, self.y
        frame = [
            self.line([(left, top), (left, bottom), (right, bottom)], "#8892a0"),
            self.text((left + right) / 2, bottom, x_name, dy=32),
        ]
        frame += [self.text(x, bottom, f"{x:,.6g}", dy=15) for x in _ticks(left, right, self.width // 110) if x_ticks]
        frame += [self.text(left, y, f"{y:,.6g}", "end", -5, 4) for y in _ticks(bottom, top, 6)]
        drawing = tag("svg", *frame, *content, width=str(self.width), height=str(self.height), role="img")
        return tag("figure", tag("figcaption", title), drawing, style=f"display:inline-block;width:{self.width}px")


def _ticks(low: float, high: float, count: int) -> list[float]:
    rough = ((high - low) or 1) / max(count, 2)
    power = 10 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
    return [n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1)]


def padded_range(values: Iterable[float]) -> tuple[float, float]:
    listed = list(values)
    margin = 0.08 * (max(listed) - min(listed)) or 0.05 * abs(listed[0]) or 1
    return min(listed) - margin, max(listed) + margin


def histogram_plot(plot: Plot) -> Markup:
    top = 1.05 * max(float(np.max(values)) for _, _, values in plot.curves)
    axes, content = Axes((float(plot.x[0]), float(plot.x[-1])), (0, top)), []
    for number, (name, rgb, values) in enumerate(plot.curves):
        colour = "rgb({},{},{})".format(*rgb)
        content += [
            axes.line(zip(plot.x, values, strict=True), colour),
            axes.text(axes.x[0], top, name, "start", 8, 22 + 13 * number, colour),
        ]
    for number, (name, x) in enumerate(plot.marks.items()):
        content += [
            axes.line([(x, 0), (x, top)], "#1c2430", "4 3"),
            axes.text(x, top, f"{name} {x:.4g}", dy=-4 - 11 * (number % 2)),
        ]
    return axes.svg(plot.title, "Intensity", *content)
