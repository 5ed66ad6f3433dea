"""Study tables as people bring them. All numbers are invented."""

import json

import numpy as np
import openpyxl
import pytest
from scipy import stats

import hierseg
from hierseg.study.norms.stored import read_norms

VOLUMES = np.random.default_rng(0).normal(4000, 400, 24).round(1)
GROUPS = ["control", "patient"] * 12


def written(path, delimiter=",", encoding="utf-8", **columns):
    columns = {"subject": [f"s{n}" for n in range(24)], "group": GROUPS, "Left-Hippocampus": VOLUMES} | columns
    columns = {name: own for name, own in columns.items() if own is not None}
    lines = [columns, *zip(*columns.values(), strict=True)]
    path.write_text("".join(delimiter.join(map(str, line)) + "\n" for line in lines), encoding)
    return path


def row(found, test="welch"):
    (only,) = (own for own in found.tests if own["test"] == test)
    return only


PLAIN = stats.ttest_ind(VOLUMES[1::2], VOLUMES[::2], equal_var=False).pvalue


@pytest.mark.parametrize("people", ["participant_id", "name"])
def test_a_persons_scans_count_once(tmp_path, people):
    names = [f"sub-{n}_ses-{visit}" if people == "name" else f"x{n}{visit}" for n in range(24) for visit in "abc"]
    table = written(
        tmp_path / "t.csv", subject=names, group=np.repeat(GROUPS, 3), **{"Left-Hippocampus": np.add.outer(VOLUMES, [-9, 0, 9]).ravel()},
        participant_id=np.arange(24).repeat(3) if people == "participant_id" else None,
    )  # fmt: skip
    found = hierseg.stats(table, "group")
    assert (row(found)["n"], row(found)["p"]) == (24, pytest.approx(PLAIN))
    assert "72 scans are of 24 people" in found.warnings[0]
    (tmp_path / "run.json").write_text(
        json.dumps({"method": "batch", "made_with": {"a": 1}, "structures": ["Left-Hippocampus"]})
    )
    table.rename(tmp_path / "volumes.csv")
    assert hierseg.build_norms(tmp_path, tmp_path / "norms.json") == 24


def test_codes_as_categories_and_only_volumes_are_tested(tmp_path):
    sites = np.arange(24) // 8 + 1
    table = written(tmp_path / "t.csv", site=sites, name=np.array(list(" ABC"))[sites], mmse=np.arange(24) + 5)
    by_name, declared = (
        hierseg.stats(table, "group", covariates=["name"]),
        hierseg.stats(table, "group", categories=["site"]),
    )
    assert row(declared)["p"] == pytest.approx(row(by_name)["p"])
    assert '"site" was read as categories: 1, 2, 3.' in declared.notes
    assert "--categories site" in hierseg.stats(table, "group", covariates=["site"]).warnings[0]


def test_spellings_missing_marks_ranges_and_a_reference(tmp_path):
    found = hierseg.stats(written(tmp_path / "t.csv", group=["0", "1.0", "0.0", "1"] * 6), "group", reference="1.0")
    assert (row(found)["comparison"], row(found)["p"]) == ("0 - 1.0", pytest.approx(PLAIN))
    table = written(tmp_path / "t.csv", group=["?", *GROUPS[1:]], age=[*range(60, 83), "89+"])
    found = hierseg.stats(table, "group", covariates=["age"])
    assert row(found)["n"] == 22
    assert "s23" in found.warnings[0]


def test_code_pages_workbooks_and_freesurfers_table(tmp_path):
    found = hierseg.stats(written(tmp_path / "t.csv", encoding="cp1252", group=["Montréal", "Zürich"] * 12), "group")
    assert row(found)["comparison"] == "Zürich - Montréal"
    assert "Windows-1252" in found.warnings[0]
    book = openpyxl.Workbook()
    for line in [("subject", "group", "Left-Hippocampus"), *zip(range(24), GROUPS, VOLUMES.tolist(), strict=True)]:
        book.active.append(line)
    book.save(tmp_path / "t.xlsx")
    assert row(hierseg.stats(tmp_path / "t.xlsx", "group"))["p"] == pytest.approx(PLAIN)
    theirs = {"subject": None, "Measure:volume": range(24), "EstimatedTotalIntraCranialVol": [1.5e6] * 24}
    assert row(hierseg.stats(written(tmp_path / "t.tsv", "\t", **theirs), "group", relative=True))[
        "p"
    ] == pytest.approx(PLAIN)


def test_a_continuous_predictor_from_a_second_table(tmp_path):
    score = VOLUMES / 100 + np.random.default_rng(1).normal(0, 3, 24)
    (tmp_path / "more.csv").write_text(
        "participant_id,score\n" + "".join(f"s{n},{score[n]}\n" for n in range(23, -1, -1))
    )
    found = hierseg.stats(written(tmp_path / "t.csv"), "score", covariate_table=tmp_path / "more.csv")
    assert row(found, "slope")["difference"] == pytest.approx(stats.linregress(score, VOLUMES).slope)


def test_a_mix_of_contrasts_or_releases_is_named(tmp_path):
    mixed = {"measured_contrast": ["T1"] * 20 + ["FLAIR"] * 4, "hierseg_version": ["0.2.0"] * 12 + ["0.3.0"] * 12}
    contrasts, releases = hierseg.stats(written(tmp_path / "volumes.csv", **mixed), "group").warnings
    assert "T1 (20), FLAIR (4)" in contrasts
    assert "releases" in releases


def test_norms_keep_age_and_sex_when_one_subject_lacks_them(tmp_path):
    written(tmp_path / "volumes.csv", age=["n/a", "89+", *range(40, 62)], sex=["O", *"FM" * 11, "F"])
    (tmp_path / "run.json").write_text(
        json.dumps({"method": "batch", "made_with": {"a": 1}, "structures": ["Left-Hippocampus"]})
    )
    hierseg.build_norms(tmp_path, tmp_path / "norms.json")
    assert read_norms(tmp_path / "norms.json").predictors == ["age", "sex"]


def test_the_report_of_a_large_study_stays_small(tmp_path):
    volumes = {f"Left-Region{n}": np.random.default_rng(n).normal(4000, 400, 20_000).round(1) for n in range(10)}
    table = written(
        tmp_path / "t.csv", subject=range(20_000), group=[0, 1] * 10_000, **volumes, **{"Left-Hippocampus": None}
    )
    hierseg.stats(table, "group").save(tmp_path / "out")
    assert (tmp_path / "out/report.html").stat().st_size < 5e6
