"""Tables, stored files of each versioned format, and damaged ones."""

import contextlib
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import phantom
from support.running import STORED, voxels

import hierseg
from hierseg.io.tables.label_tables import read_label_table
from hierseg.io.tables.landmarks import read_landmarks
from hierseg.io.tables.manifest import read_manifest
from hierseg.io.tables.spreadsheets import as_text
from hierseg.io.tables.study_tables import StudyTable
from hierseg.study.norms.stored import read_norms


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("id,name\n7,Left-Région\n", "utf-8-sig"),
        ("My labels\r\n\r\n ID ;Name;Tissue\r\n;;\r\n7;Left-Région;grey\r\n", "utf-16"),
        ("# FreeSurfer\n0 Unknown 0 0 0 0\n7   Left-Région 1 2 3 0\n", "utf-8"),
        ('# ITK-SNAP\n 0 0 0 0 0 0 0 "Clear Label"\n 7 1 2 3 1 1 1 "Left-Région"\n', "utf-8"),
        ("LabelValue,Name,Color_R,Color_G,Color_B,Color_A\n7,Left-Région,1,2,3,255\n", "utf-8"),
        ("7 Left-Région 2001\r\n\r\n", "utf-8"),
        ("7 Left-Région 2001\r\n", "cp1252"),
        ("ID\tLabelName\tR\tG\tB\tA\n7\tLeft-Région\t1\t2\t3\t0\n", "utf-8"),
        ("index\tname\tcolor\n7\tLeft-Région\tn/a\n", "utf-8"),
    ],
)
def test_label_tables(tmp_path, text, encoding):
    (tmp_path / "table").write_bytes(text.encode(encoding))
    assert [(label.id, label.name, label.side) for label in read_label_table(tmp_path / "table")] == [
        (7, "Left-Région", "left")
    ]


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("17 Left-Hippocampus 220 216 20 0\n900 My lesion 255 0 0 0\n", ["Left-Hippocampus", "My lesion"]),
        ("1 Brodmann area 17\n2 Thalamus\n", ["Brodmann area 17", "Thalamus"]),
        ("1 Area 101\n2 Area 102\n", ["Area 101", "Area 102"]),
        ("LabelValue,Type_CodeMeaning,TypeModifier_CodeMeaning\n1,Putamen,Left\n2,Pons,\n", ["Left Putamen", "Pons"]),
    ],
)
def test_names_stay_whole(tmp_path, text, names):
    (tmp_path / "table").write_text(text)
    assert [label.name for label in read_label_table(tmp_path / "table")] == names


def test_freesurfers_parcels_have_their_tissue(tmp_path):
    (tmp_path / "table").write_text("1030 ctx-lh-superiortemporal 1 2 3 0\n4030 wm-rh-superiortemporal 1 2 3 0\n")
    assert [(x.kind, x.side) for x in read_label_table(tmp_path / "table")] == [("GM", "left"), ("WM", "right")]


@pytest.mark.parametrize(("system", "sign"), [("LPS", -1), ("RAS", 1), ("0", 1)])
def test_fiducials(tmp_path, system, sign):
    rows = "".join(f"{n},{n},2,3,0,0,0,1,1,1,0,AC,,\n" for n in (1, 2, 3))
    (tmp_path / "a.fcsv").write_text(f"# CoordinateSystem = {system}\n{rows}")
    assert read_landmarks(tmp_path / "a.fcsv")[0].tolist() == [sign, 2 * sign, 3]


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


def test_the_second_versions_open_and_the_first_atlas_keeps_its_weights(scan, truth):
    result = hierseg.parcellate(scan, atlas=STORED / "atlas-2.hsatlas", tree=STORED / "tree-2.json")
    assert phantom.dice(voxels(result), truth, [17]).min() > 0.7
    assert result.details["atlas_weights"]["Left hippocampus"] == 2
    assert read_norms(STORED / "norms-2.json").contrast == "T1"
    assert hierseg.load_atlas(STORED / "atlas-2.hsatlas").info["weights"]["Brain stem"] == 0.5
    weights = hierseg.load_atlas(STORED / "atlas-1.hsatlas").info["weights"]
    assert (weights["Left hippocampus"], weights["Right amygdala"]) == (0.1, 0.07)


@pytest.mark.parametrize(("name", "read"), [("tree-1.json", hierseg.load_tree), ("norms-1.json", read_norms)])
def test_a_newer_version_says_so(tmp_path, name, read):
    (tmp_path / name).write_text(json.dumps(json.loads((STORED / name).read_text("utf-8")) | {"version": 3}))
    with pytest.raises(hierseg.InputError, match="Update hierseg"):
        read(tmp_path / name)


def test_a_tree_from_windows(tmp_path):
    (tmp_path / "tree.json").write_text((STORED / "tree-1.json").read_text("utf-8"), "utf-8-sig", newline="\r\n")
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
