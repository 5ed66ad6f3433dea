"""Building self-contained pages. Any plain string is escaped; only what `tag` made is markup."""

import base64
import html
from collections.abc import Iterable, Sequence

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2430; max-width: 1200px; margin: 2em auto; padding: 0 1em }
h1 { font-size: 1.5em; overflow-wrap: anywhere } h2 { font-size: 1.15em; margin-top: 1.8em }
img { display: block; max-width: 100% } td img { max-width: none }
figure { margin: 0 0 .6em } figcaption, .note { color: #5a6575; font-size: .9em }
table { border-collapse: collapse; display: block; overflow-x: auto }
td, th { padding: .15em .8em; border-bottom: 1px solid #dde2e8; text-align: left }
.number { text-align: right; font-variant-numeric: tabular-nums }
.swatch { display: inline-block; width: .9em; height: .9em; border: 1px solid #889 }
.warning { background: #fdecea; border-left: 6px solid #c62828; padding: .6em 1em; margin: .5em 0; font-weight: 600 }
details { margin: .3em 0 .3em 1.4em } summary { cursor: pointer }
"""


class Markup(str):
    pass


def tag(element: str, *content: object, **attributes: str) -> Markup:
    """A trailing underscore is dropped from an attribute's name, as in `class_`."""
    written = "".join(f' {name.rstrip("_")}="{html.escape(value)}"' for name, value in attributes.items())
    inner = "".join(part if isinstance(part, Markup) else html.escape(str(part)) for part in content)
    return Markup(f"<{element}{written}>" if element in ("img", "meta") else f"<{element}{written}>{inner}</{element}>")


def picture(png: bytes, description: str) -> Markup:
    return tag("img", src="data:image/png;base64," + base64.b64encode(png).decode(), alt=description)


def table(header: Sequence[str], rows: Iterable[Sequence[object]], numeric: Sequence[int] = ()) -> Markup:
    def line(element: str, cells: Sequence[object]) -> Markup:
        return tag(
            "tr", *(tag(element, c, class_="number") if n in numeric else tag(element, c) for n, c in enumerate(cells))
        )

    return tag("table", line("th", header), *(line("td", row) for row in rows))


def warning_boxes(warnings: Iterable[str]) -> list[Markup]:
    return [tag("p", "Warning: ", text, class_="warning") for text in warnings]


def page(title: str, *body: Markup) -> str:
    head = tag("head", tag("meta", charset="utf-8"), tag("title", title), tag("style", Markup(_STYLE)))
    return "<!DOCTYPE html>\n" + tag("html", head, tag("body", tag("h1", title), *body), lang="en")
