"""Tables, stored files of each versioned format, and damaged ones."""

import contextlib
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import phantom
from support.running import STORED, voxels

import hierseg
from hierseg.api.norms import read_norms
from hierseg.io.label_tables import read_label_table
from hierseg.io.manifest import read_manifest
from hierseg.io.study_tables import StudyTable
from hierseg.io.tables import as_text


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("id,name\n7,Left-Région\n", "utf-8-sig"),
        ("My labels\r\n\r\n ID ;Name;Tissue\r\n;;\r\n7;Left-Région;grey\r\n", "utf-16"),
        ("# FreeSurfer\n0 Unknown 0 0 0 0\n7   Left-Région 1 2 3 0\n", "utf-8"),
        ('# ITK-SNAP\n 0 0 0 0 0 0 0 "Clear Label"\n 7 1 2 3 1 1 1 "Left-Région"\n', "utf-8"),
        ("LabelValue,Name,Color_R,Color_G,Color_B,Color_A\n7,Left-Région,1,2,3,255\n", "utf-8"),
        ("7 Left-Région 2001\r\n\r\n", "utf-8"),
    ],
)
def test_label_tables(tmp_path, text, encoding):
    (tmp_path / "table").write_bytes(text.encode(encoding))
    assert [(label.id, label.name, label.side) for label in read_label_table(tmp_path / "table")] == [
        (7, "Left-Région", "left")
    ]


def test_a_manifest_keeps_its_text_and_takes_windows_paths(tmp_path):
    (tmp_path / "scans").mkdir()
    (tmp_path / "scans/a.nii").touch()
    (tmp_path / "m.csv").write_text("Subject;IMAGE;Age\n007;scans\\a.nii;31,5\n")
    (entry,) = read_manifest(tmp_path / "m.csv", "image")
    assert (entry.subject, entry.images, entry.columns["Age"]) == ("007", (tmp_path / "scans/a.nii",), "31,5")


@pytest.mark.parametrize(
    ("cells", "wanted"),
    [
        (["1,5", "2", ""], [1.5, 2, None]),
        (["1.234,5", "2.000"], [1234.5, 2000]),
        (["1,234.5", "NA"], [1234.5, None]),
        (["1 234,5"], [1234.5]),
        (["1,234", "2"], "decimals or for thousands"),
        (["1,5", "2.5"], "mixes"),
        (["3", "big"], "no number"),
    ],
)
def test_numbers_as_spreadsheets_write_them(tmp_path, cells, wanted):
    (tmp_path / "t.csv").write_text("subject;x\n" + "".join(f"s{n};{cell}\n" for n, cell in enumerate(cells)))
    table = StudyTable.read(tmp_path / "t.csv")
    if isinstance(wanted, str):
        with pytest.raises(hierseg.InputError, match=wanted):
            table.numbers("x")
    else:
        assert table.numbers("x") == wanted


def test_no_cell_runs_as_a_formula():
    assert [as_text(cell) for cell in ("=1+1", " @x", "-2+3", "-2.5", -2.5, "a=b")] == [
        "'=1+1",
        "' @x",
        "'-2+3",
        "-2.5",
        -2.5,
        "a=b",
    ]


def test_stored_files_still_open(scan, truth):
    result = hierseg.parcellate(scan, atlas=STORED / "atlas-1.hsatlas", tree=STORED / "tree-1.json")
    assert phantom.dice(voxels(result), truth, [17, 53]).min() > 0.7
    assert result._record["quality"]["voting_scans"] == 2
    assert read_norms(STORED / "norms-1.json").people["a"].volumes == {"Left hippocampus": 3000}


@pytest.mark.parametrize(("name", "read"), [("tree-1.json", hierseg.load_tree), ("norms-1.json", read_norms)])
def test_a_newer_version_says_so(tmp_path, name, read):
    (tmp_path / name).write_text(json.dumps(json.loads((STORED / name).read_text()) | {"version": 2}))
    with pytest.raises(hierseg.InputError, match="Update hierseg"):
        read(tmp_path / name)


def test_a_tree_from_windows(tmp_path):
    (tmp_path / "tree.json").write_text((STORED / "tree-1.json").read_text(), "utf-8-sig", newline="\r\n")
    assert hierseg.load_tree(tmp_path / "tree.json") == hierseg.load_tree(STORED / "tree-1.json")


@pytest.mark.parametrize("name", ["tree-1.json", "norms-1.json", "task.mrml", "table.csv"])
@given(
    edits=st.lists(
        st.tuples(
            st.integers(0, 2000),
            st.integers(0, 6),
            st.sampled_from([b"", b'"', b"-1", b"[]", b"{}", b"\xff", b"\n", b"1e999", b",", b"null"]),
        ),
        max_size=3,
    )
)
def test_damaged_text_is_read_or_refused_and_nothing_else(name, edits, tmp_path_factory, atlas):
    content, path = bytearray((STORED / name).read_bytes()), tmp_path_factory.getbasetemp() / name
    for at, length, new in edits:
        content[at % len(content) : at % len(content) + length] = new
    path.write_bytes(content)
    read = {"norms-1.json": read_norms, "table.csv": read_label_table}.get(
        name, lambda own: hierseg.load_tree(own, atlas=atlas)
    )
    with contextlib.suppress(*[hierseg.InputError] * bool(edits)):
        assert read(path)
