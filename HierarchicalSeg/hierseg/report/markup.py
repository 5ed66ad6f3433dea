"""Building self-contained pages. Any plain string is escaped; only what `tag` made is markup."""

import base64
import html
from collections.abc import Iterable, Sequence

from hierseg.io.models.resources import resource

_EMPTY_ELEMENTS = ("img", "meta", "input")


class Markup(str):
    pass


class Group(str):
    """A heading among the rows of a table."""


def tag(element: str, *content: object, **attributes: str) -> Markup:
    """In an attribute's name, a trailing underscore is dropped, as in `class_`, and any other becomes a hyphen."""
    written = "".join(
        f' {name.rstrip("_").replace("_", "-")}="{html.escape(value)}"' for name, value in attributes.items()
    )
    if element in _EMPTY_ELEMENTS:
        return Markup(f"<{element}{written}>")
    inner = "".join(part if isinstance(part, Markup) else html.escape(str(part)) for part in content)
    return Markup(f"<{element}{written}>{inner}</{element}>")


def _of_ours(name: str) -> Markup:
    return Markup(resource("Pages", name).read_text("utf-8"))


def script(name: str) -> Markup:
    return tag("script", _of_ours(name), type="module")


def picture(png: bytes, description: str) -> Markup:
    return tag("img", src="data:image/png;base64," + base64.b64encode(png).decode(), alt=description)


def table(
    header: Sequence[str], rows: Iterable[Sequence[object] | Group | Markup], numeric: Sequence[int] = ()
) -> Markup:
    """A row is its cells, a heading, or a `tr` that is already made."""

    def line(element: str, cells: Sequence[object]) -> Markup:
        if isinstance(cells, Markup):
            return cells
        if isinstance(cells, Group):
            return tag("tr", tag("th", cells, colspan=str(len(header))), class_="group")
        return tag(
            "tr", *(tag(element, c, class_="number") if n in numeric else tag(element, c) for n, c in enumerate(cells))
        )

    head, body = tag("thead", line("th", header)), tag("tbody", *(line("td", row) for row in rows))
    return tag("div", tag("table", head, body), class_="wide")


def warning_boxes(warnings: Iterable[str]) -> list[Markup]:
    return [tag("p", tag("b", "Warning: "), text, class_="warning") for text in warnings]


def page(title: str, *body: Markup) -> str:
    head = tag("head", tag("meta", charset="utf-8"), tag("title", title), tag("style", _of_ours("style.css")))
    return "<!DOCTYPE html>\n" + tag("html", head, tag("body", tag("h1", title), *body), lang="en")
