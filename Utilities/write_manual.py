"""Write the parts of the manual that come from the code: Docs/python.md, Docs/options.md, Docs/references.md and CITATION.cff.

Run it after changing a public docstring, an option or a reference. A test fails while the files are out of date.
"""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml
from docstring_parser import DocstringStyle, parse

import hierseg
from hierseg.api.catalogue import IMAGES, METHODS, OPTIONS
from hierseg.pipeline.options import Option
from hierseg.report.references import REFERENCES

ROOT = Path(__file__).resolve().parents[1]
GENERATED = "<!-- Written by Utilities/write_manual.py. Change the code, and run that. -->"
USES = {
    "fischl": "`label` and the atlas",
    "pohl": "`parcellate`",
    "mega": "`regions`",
    "lee": "`tissue`",
    "worth": "`exterior`",
    "information": "Finding the head",
    "lbfgs": "Fitting a deformation",
    "icm": "Solving the Markov random field",
    "fusion": "Label fusion",
    "correction": "The learnt correction",
    "adam": "Training that correction",
    "cruise": "Surfaces with a sphere's topology",
    "thickness": "Cortical thickness",
    "template": "The mean head of `visits`",
    "change": "The change that `visits` measures",
    "welch": "`stats`",
    "hc2": "`stats` with covariates",
    "fdr": "`stats`, for many tests",
    "synthseg": "The shipped atlas's label maps, and training on rendered scans",
    "harvard-oxford": "The tracings that the deep classifier learnt from",
    "denoising": "Removing noise before the fit",
    "mindboggle": "The cortical regions",
    "lesions": "The map of where lesions lie",
    "colin27": "The sample scan",
    "samseg": "The peer in [the figures](figures.md)",
}


def flat(text: str | None) -> str:
    return " ".join((text or "").split())


def signature(function: Any) -> str:
    """Without the annotations, since the parameters' types are described below it."""
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters if p.name != "self"]))


def described(name: str, thing: Any, depth: int) -> Iterator[str]:
    text = parse(inspect.getdoc(thing) or "", DocstringStyle.NUMPYDOC)
    yield f"{'#' * depth} {name}"
    if inspect.isfunction(thing):
        yield f"`{name}{signature(thing)}`"
    yield from filter(None, (text.short_description, text.long_description))
    if text.params:
        types = []
        for p in text.params:
            types.append(f"{p.type_name}")
            if p.is_optional and "default" not in types[-1]:
                types[-1] += ", optional"
        rows = [
            f"| `{p.arg_name}` | {kind} | {flat(p.description)} |" for p, kind in zip(text.params, types, strict=True)
        ]
        heading = "Parameter"
        if inspect.isclass(thing):
            heading = "Attribute"
        yield "\n".join([f"| {heading} | Type | Meaning |", "|---|---|---|", *rows])
    if text.returns:
        yield f"**Returns** `{text.returns.type_name}`. {flat(text.returns.description)}"
    for error in text.raises:
        yield f"**Raises** `{error.type_name}`. {flat(error.description)}"
    for section in text.meta:
        if section.args == ["references"]:
            yield from (f"**Reference** {flat(entry)}" for entry in (section.description or "").split("\n\n"))
    if example := (inspect.getdoc(thing) or "").partition("Examples\n--------\n")[2]:
        yield f"```pycon\n{example}\n```"
    if not inspect.isclass(thing):
        return
    for member, value in vars(thing).items():
        if isinstance(value, property):
            yield f"`{name}.{member}`: {flat(value.__doc__)}"
        elif inspect.isfunction(value) and not member.startswith("_"):
            yield from described(f"{name}.{member}", value, depth + 1)


def python_page() -> Iterator[str]:
    yield from ("# Python reference", GENERATED)
    yield "These are all the public names. Every module inside the package is private, and may change. Start with `import hierseg`."
    names = sorted(set(hierseg.__all__) - {"__version__"}, key=lambda name: (name[0].isupper(), name))
    anchors = {name: name.lower() for name in names}
    for name in names:
        if name != name.lower() and name.lower() in names:  # a class with the name of a function
            anchors[name] += "-1"
    yield ", ".join(f"[`{name}`](#{anchor})" for name, anchor in anchors.items())
    for name in names:
        yield from described(name, getattr(hierseg, name), 2)


def values(option: Option) -> str:
    if option.kind == "choice":
        return ", ".join(f"**{choice}**" if choice == option.default else choice for choice in option.choices)
    if option.kind != "number":
        return ""
    return "{:g} to {:g}; **{:g}**".format(*option.limits, option.default)


def flag_row(name: str, methods: list[str], *cells: str) -> str:
    return f"| `--{name.replace('_', '-')}` | {', '.join(methods)} | {' | '.join(cells)} |"


def options_page() -> Iterator[str]:
    yield from ("# Options of the methods", GENERATED)
    yield "Each flag is also a Python keyword, with `_` in place of `-`, and a row in Slicer's panel. Defaults are in bold."
    rows = [
        flag_row(name, [m.name for m in METHODS.values() if option in m.options], values(option), option.sentence)
        for name, option in OPTIONS.items()
    ]
    yield "\n".join(["| Flag | Methods | Values | Meaning |", "|---|---|---|---|", *rows])
    yield from ("## Further images", "These flags write more images. In Python, give their names to `save` as `also`.")
    rows = [
        flag_row(name, [m.name for m in METHODS.values() if name in m.images], f"{text[0].upper()}{text[1:]}.")
        for name, text in IMAGES.items()
    ]
    yield "\n".join(["| Flag | Methods | Content |", "|---|---|---|", *rows])


def references_page() -> Iterator[str]:
    yield from ("# References", GENERATED)
    yield (
        "Each report ends with a methods paragraph for that run, and the references that it cites. "
        "[CITATION.cff](../CITATION.cff) describes the software itself."
    )
    linked = r"[doi:\1](<https://doi.org/\1>)"
    rows = [f"| {USES[key]} | {re.sub(r'doi:(.+)', linked, str(entry))} |" for key, entry in REFERENCES.items()]
    yield "\n".join(["| Used for | Publication |", "|---|---|", *rows])
    yield (
        "A DOI is given only where it is printed on the paper or agrees with other people's citations. The entries have not "
        "been checked against the publishers' records."
    )


def citation() -> str:
    def person(author: str) -> dict[str, str]:
        family, _, initials = author.rpartition(" ")
        return {"family-names": family, "given-names": " ".join(f"{letter}." for letter in initials)}

    content = {
        "cff-version": "1.2.0",
        "message": "Please cite this software, and the publications that your report's methods paragraph names.",
        "title": "HierarchicalSeg",
        "version": hierseg.__version__,
        "license": "Apache-2.0",
        "authors": [{"name": "The HierarchicalSeg developers"}],
        "references": [
            {
                "type": "article",
                "authors": [*map(person, entry.authors.split(", "))],
                "title": entry.title,
                "year": entry.year,
                **({"doi": entry.doi} if entry.doi else {}),
            }
            for entry in (REFERENCES[key] for key in ("fischl", "pohl", "mega", "lee", "worth"))
        ],
    }
    return str(yaml.safe_dump(content, sort_keys=False, allow_unicode=True, default_flow_style=None, width=120))


def files() -> dict[Path, str]:
    pages = {"python.md": python_page, "options.md": options_page, "references.md": references_page}
    return {ROOT / "Docs" / name: "\n\n".join(page()) + "\n" for name, page in pages.items()} | {
        ROOT / "CITATION.cff": citation()
    }


if __name__ == "__main__":
    for path, written in files().items():
        path.write_text(written, "utf-8")
