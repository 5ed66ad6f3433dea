"""Tables of people who were scanned several times, shaped as people keep them. All numbers are invented."""

import json

import numpy as np
import pytest
from scipy import stats

import hierseg

PERSON, VISIT = np.arange(12).repeat(3), np.tile([0, 1, 2], 12)
NAMES = [f"P{n:02}" for n in PERSON]
_random = np.random.default_rng(0)
VOLUMES = (_random.normal(4000, 400, 12)[PERSON] - 40 * VISIT + _random.normal(0, 10, 36)).round(1)
RATES = (VOLUMES[2::3] - VOLUMES[::3]) / 2
AGES = _random.integers(55, 80, 12)[PERSON]


def written(folder, name="t.csv", **columns):
    columns = columns | {"group": columns.get("group", np.array(["a", "b"])[PERSON % 2])}
    columns.setdefault("Left-Hippocampus", VOLUMES)
    lines = [columns, *zip(*columns.values(), strict=True)]
    (folder / name).write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
    return folder / name


def row(found, test):
    return next(own for own in found.tests if own["test"] == test)


def scans(pattern):
    return [pattern.format(name, visit) for name, visit in zip(NAMES, VISIT, strict=True)]


SHAPES = {
    "participant_id": {"subject": scans("{}x{}"), "participant_id": NAMES},
    "person": {"subject": scans("{}x{}"), "Person": NAMES},
    "repeated subject": {"subject": NAMES},
    "participant_id alone": {"participant_id": NAMES, "session": scans("ses-{1}")},
    "FreeSurfer": {"Measure:volume": scans("{0}_tp{1}.long.{0}")},
    "qdec": {"fsid": scans("{}x{}"), "fsid-base": NAMES},
}


@pytest.mark.parametrize("shape", SHAPES)
def test_people_are_known_in_every_shape_and_equal_gaps_give_welchs_test(tmp_path, shape):
    table = written(tmp_path, **SHAPES[shape], years=VISIT)
    assert row(hierseg.stats(table, "group"), "welch")["n"] == 12
    found = row(hierseg.stats(table, "group", time="years"), "group x time")
    assert (found["n"], found["p"]) == (12, pytest.approx(stats.ttest_ind(RATES[1::2], RATES[::2], equal_var=False)[1]))


def test_the_user_names_the_column_of_people(tmp_path):
    table = written(
        tmp_path, subject=scans("{}_v{}"), code=NAMES, patient=np.array(["yes", "no"])[PERSON % 2], years=VISIT
    )
    assert "--person" in hierseg.stats(table, "group").warnings[0]
    with pytest.raises(hierseg.InputError, match="--person"):
        hierseg.stats(table, "group", time="years")
    assert row(hierseg.stats(table, "group", person="code"), "welch")["n"] == 12


@pytest.mark.parametrize("name", ["age", "Alter"])
def test_age_as_a_covariate_does_not_hide_change(tmp_path, name):
    table = written(tmp_path, subject=NAMES, years=VISIT, **{name: AGES + VISIT})
    assert row(hierseg.stats(table, time="years", covariates=[name]), "change")["difference"] == pytest.approx(
        RATES.mean()
    )


def test_a_new_scanner_is_not_taken_for_change(tmp_path):
    new = (PERSON < 7) & (VISIT == 2)
    table = written(
        tmp_path,
        subject=NAMES,
        years=VISIT,
        scanner=np.where(new, "new", "old"),
        **{"Left-Hippocampus": VOLUMES + 300 * new},
    )
    found = hierseg.stats(table, time="years", covariates=["scanner"])
    assert row(found, "change")["difference"] == pytest.approx(RATES[7:].mean())


@pytest.mark.parametrize(
    "pattern", ["202{}-03-01", "202{}-03-01 09:30:00", "202{}0301", "25.03.202{}", "3/25/202{}", "ses-{}"]
)
def test_dates_and_named_visits_are_times(tmp_path, pattern):
    table = written(tmp_path, subject=NAMES, when=[pattern.format(n) for n in VISIT])
    assert row(hierseg.stats(table, time="when"), "change")["difference"] == pytest.approx(RATES.mean(), rel=0.002)


def test_a_spreadsheets_dates_are_years_too(tmp_path):
    found = hierseg.stats(written(tmp_path, subject=NAMES, date=43891 + 365 * VISIT), time="date")
    assert row(found, "change")["difference"] == pytest.approx(RATES.mean(), rel=0.002)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"when": [f"0{n + 1}/05/2020" for n in VISIT]}, "day or with the month first"),
        ({"when": np.array(["first", "second", "last"])[VISIT]}, "holds no times"),
        ({"when": VISIT, "group": np.where(PERSON, "a", "b")}, '"b" of "group" has one subject'),
        ({"when": VISIT // 2}, "repeats the subject"),
    ],
)
def test_what_cannot_be_tested_is_refused(tmp_path, columns, message):
    with pytest.raises(hierseg.InputError, match=message):
        hierseg.stats(written(tmp_path, subject=NAMES, **columns), "group", time="when")


def test_a_second_table_is_joined_by_person_and_session(tmp_path):
    table = written(tmp_path, subject=scans("sub-{}_ses-{}"), session=scans("ses-{1}"))
    lines = [f"{name},{visit},{2 * visit}\n" for name, visit in zip(NAMES, VISIT, strict=True)]
    (tmp_path / "more.csv").write_text("participant_id,session,years\n" + "".join(reversed(lines)))
    found = hierseg.stats(table, time="years", covariate_table=tmp_path / "more.csv")
    assert row(found, "change")["difference"] == pytest.approx(RATES.mean() / 2)


def test_aparcstats2tables_table_and_stripped_scans(tmp_path):
    columns = {"lh.aparc.thickness": scans("{}x{}"), "lh_insula_thickness": VOLUMES / 1500, "eTIV": [""] * 36}
    table = written(tmp_path, **columns)
    assert "lh_insula_thickness" in {own["structure"] for own in hierseg.stats(table, "group").tests}
    with pytest.raises(hierseg.InputError, match="no scan has an intracranial volume"):
        hierseg.stats(table, "group", relative=True)


@pytest.mark.parametrize("sought", [False, True])
def test_lesions_are_tested_only_if_the_batch_looked_for_them(tmp_path, sought):
    table = written(tmp_path, subject=range(36), **{"Left-Lesion": VOLUMES / 10})
    record = {
        "made_with": {"lesions": True} if sought else {"method": "label"},
        "structures": ["Left-Hippocampus", "Left-Lesion"],
    }
    (tmp_path / "run.json").write_text(json.dumps(record))
    assert ("Left-Lesion" in {own["structure"] for own in hierseg.stats(table, "group").tests}) == sought
