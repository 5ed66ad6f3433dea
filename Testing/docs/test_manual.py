"""The manual is complete and up to date, and each report says what its run did."""

import html
import inspect
import re
import runpy

import pytest
from docstring_parser import DocstringStyle, parse
from support.running import ROOT

import hierseg
from hierseg.report.references import REFERENCES

PUBLIC = [getattr(hierseg, name) for name in hierseg.__all__ if name != "__version__"]
METHODS = [
    x for owner in PUBLIC for name, x in vars(owner).items() if inspect.isfunction(x) and not name.startswith("_")
]


def test_the_generated_pages_are_up_to_date():
    for path, text in runpy.run_path(str(ROOT / "Utilities/write_manual.py"))["files"]().items():
        assert path.read_text("utf-8") == text, "Run Utilities/write_manual.py"


@pytest.mark.parametrize("function", [*filter(inspect.isfunction, PUBLIC), *METHODS], ids=lambda x: x.__qualname__)
def test_every_parameter_and_result_is_described(function):
    text, signature = parse(function.__doc__, DocstringStyle.NUMPYDOC), inspect.signature(function)
    assert sorted(p.arg_name for p in text.params if p.description) == sorted(set(signature.parameters) - {"self"})
    assert (text.returns is None) == (signature.return_annotation is None)
    assert [error.type_name for error in text.raises] == ["InputError"]


@pytest.mark.parametrize("page", [*ROOT.glob("*.md"), *ROOT.glob("Docs/*.md")], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r'(?:\]\(|src=")([^)"<:]+)[)"]', page.read_text("utf-8")):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor.removesuffix("-1") in [re.sub(r"[^\w -]", "", x).lower().replace(" ", "-") for x in titles], (
                target
            )


def cited(result, folder):
    """The methods paragraph, and the works that it cites. Each of them must be listed in full, and no other."""
    result.save(folder)
    page = html.unescape((folder / "report.html").read_text("utf-8"))
    paragraph = re.search(r'<p id="methods">(.*?)</p>', page)[1]
    keys = {key for key, entry in REFERENCES.items() if entry.short in paragraph}
    assert keys == {key for key, entry in REFERENCES.items() if str(entry) in page}
    assert f"HierarchicalSeg {hierseg.__version__}" in paragraph
    return paragraph, keys


def test_the_paragraph_names_fusion_only_if_the_scans_voted(labelled, scan_t2, atlas, tmp_path):
    paragraph, keys = cited(labelled, tmp_path)
    assert keys == {"denoising", "information", "fusion", "fischl"}
    assert "3 training scans" in paragraph
    assert "(phantom.hsatlas)" in paragraph
    paragraph, keys = cited(hierseg.label(scan_t2, atlas=atlas, neighbours="off"), tmp_path)
    assert keys == {"denoising", "information", "fischl"}
    assert "without its Markov" in paragraph


@pytest.mark.parametrize(
    ("method", "options", "wanted"),
    [
        (
            "label",
            {"cortex": True, "lesions": True},
            {"denoising", "harvard-oxford", "fischl", "mindboggle", "cruise", "thickness"},
        ),  # There is no FLAIR scan.
        ("parcellate", {"tree": "tissues"}, {"denoising", "harvard-oxford", "pohl"}),
        ("tissue", {}, {"denoising", "lee"}),
        ("regions", {}, {"denoising", "mega"}),
        ("exterior", {}, {"denoising", "worth"}),
    ],
)
def test_each_method_cites_its_own_paper(method, options, wanted, head, tmp_path):
    assert cited(getattr(hierseg, method)(head, **options), tmp_path)[1] == {"synthseg", "information", *wanted}


def test_a_block_without_the_atlas_does_not_cite_it(scan, tmp_path):
    assert cited(hierseg.tissue(scan, no_atlas=True), tmp_path)[1] == {"lee"}


def test_the_statistics_name_their_tests(tmp_path):
    table = tmp_path / "table.csv"
    table.write_text(
        "subject,group,age,Thalamus\n"
        + "".join(f"s{n},{'ab'[n % 2]},{20 + 3 * n},{7000 + n**3 % 97}\n" for n in range(12))
    )
    assert cited(hierseg.stats(table, "group", covariates=["age"]), tmp_path / "a")[1] == {"welch", "hc2", "fdr"}
    paragraph, keys = cited(hierseg.stats(table, "age", continuous=True, correction="holm"), tmp_path / "b")
    assert not keys
    assert "regressed" in paragraph
