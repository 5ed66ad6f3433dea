"""What release 0.1 stored is still used, and what has changed since is said."""

import json
from dataclasses import replace

import pytest
from support.running import STORED

import hierseg
from hierseg.api.atlases import Atlas
from hierseg.cli.main import main
from hierseg.core.labels import LabelTable

FIRST = {"atlas_fingerprint": "7a696c49"}


def norms_file(folder, made_with, names=("Left-Hippocampus", "CSF"), **more):
    people = {
        f"s{n}": {"age": None, "sex": None, "intracranial_mm3": None, "volumes": dict.fromkeys(names, 4000 + 100 * n)}
        for n in range(5)
    }
    content = {"format": "hierseg norms", "version": 1, "made_with": made_with, "people": people, **more}
    (folder / "norms.json").write_text(json.dumps(content))
    return folder / "norms.json"


@pytest.fixture(scope="module")
def parcellated(head):
    return hierseg.parcellate(head)


@pytest.mark.parametrize("tree", [None, STORED / "tree-1-derived.json"])
def test_norms_of_its_parcellate_score_what_has_not_moved(parcellated, tmp_path, tree):
    norms = norms_file(tmp_path, {"method": "parcellate", **FIRST, "tree_fingerprint": "49c9b9f7"})
    scored = hierseg.with_norms(parcellated.rerun(tree), norms)
    z = {row["name"]: row["z"] for row in scored.tables["volumes.csv"]}
    assert z["Left-Hippocampus"] is not None
    assert z["CSF"] is None
    assert "get no z-score" in scored.warnings[-1]


def test_norms_that_do_not_fit_are_refused_before_a_batch_begins(head, tmp_path):
    (tmp_path / "scans.csv").write_text(f"subject,image\na,{head}\n")
    norms = norms_file(tmp_path, {"method": "parcellate", **FIRST, "tree_fingerprint": "49c9b9f7"})
    with pytest.raises(hierseg.InputError, match="tree fingerprint"):
        hierseg.batch(
            tmp_path / "scans.csv", tmp_path / "out", method="parcellate", options={"tree": "tissues"}, norms=norms
        )
    assert not (tmp_path / "out").exists()


def test_norms_of_visits_score_partial_volumes(labelled, tmp_path):
    result = hierseg.Result(labelled._segmentation, labelled._record | {"method": "visits"})
    row = result.tables["volumes.csv"][0]
    scored = hierseg.with_norms(result, norms_file(tmp_path, result._record["made_with"], [row["name"]]))
    assert scored.tables["volumes.csv"][0]["z"] == pytest.approx(
        (row["partial_volume_mm3"] - 4200) / 25_000**0.5, abs=0.01
    )


def test_its_unedited_tree_is_written_over_and_an_edited_one_is_not(tmp_path):
    text = (STORED / "tree-1-derived.json").read_text("utf-8")
    for content, status in ((text, 0), (text.replace("Brain", "Hirn"), 2)):
        (tmp_path / "tree.json").write_text(content)
        assert main(["tree", "write", "-o", str(tmp_path / "tree.json")]) == status


def test_its_atlas_of_a_few_structures_is_warned_of(scan):
    """The stored atlas is of a whole phantom. Here it reports one structure, and is as large as a head."""
    whole = hierseg.load_atlas(STORED / "atlas-1.hsatlas")._model
    table = LabelTable([replace(label, reported=label.id == 17) for label in whole.table])
    partial = Atlas(replace(whole, table=table, typical_mm3=4 * whole.typical_mm3))
    assert "Build it again" in " ".join(hierseg.label(scan, atlas=partial).warnings)
    assert hierseg.label(scan, atlas=Atlas(whole)).warnings == []
