"""Every statistic against R's, from reference.R beside this file."""

import pytest
from support.running import STORED

import hierseg
from hierseg.study.accuracy import measures

TABLE = STORED / "volumes.csv"


def figures(found, test, comparison, *names):
    row = next(row for row in found.tests if (row["test"], row["comparison"]) == (test, comparison))
    return pytest.approx([row[name] for name in names], rel=1e-6)


def test_raw_volumes():
    found = hierseg.stats(TABLE, "group")
    assert figures(found, "welch", "B - A", "statistic", "df2", "p", "ci_low", "ci_high") == [
        -2.10711289456,
        10.99185361067,
        0.05888887213,
        -513.8873532867,
        11.22068662003,
    ]
    assert figures(found, "anova", "all groups", "statistic", "p", "p_corrected") == [
        4.13771029147,
        0.03322809615,
        0.2325966731,
    ]
    assert figures(found, "lsd", "C - B", "p") == [0.01009019479]


def test_relative_volumes_with_covariates():
    found = hierseg.stats(TABLE, "group", covariates=["age", "sex"], relative=True)
    assert figures(found, "anova", "all groups", "statistic", "p") == [11.19921215, 9.087671825e-04]
    assert figures(found, "lsd", "B - A", "difference", "statistic", "p", "ci_low", "ci_high") == [
        -1.839884507e-02,
        -2.120392087,
        4.995338719e-02,
        -3.679346624e-02,
        -4.223903796e-06,
    ]
    assert figures(found, "mancova", "group x side x region", "effect", "statistic", "df1", "df2", "p") == [
        0.74113589149,
        2.59397562021,
        4,
        28,
        0.05798253993,
    ]
    assert figures(found, "mancova", "group x region", "effect", "statistic", "df1", "df2", "p") == [
        1.03669295951,
        3.62842535829,
        4,
        28,
        0.01669911984,
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("s1,", "s0,", 'repeats the subject "s0"'),
        ("s1,A", "s1,D", '"D".*one subject'),
        ("group", "groop", 'Use "groop"'),
    ],
)
def test_faults_of_a_table_are_named(tmp_path, old, new, message):
    (tmp_path / "t.csv").write_text(TABLE.read_text("utf-8").replace(old, new, 1))
    with pytest.raises(hierseg.InputError, match=message):
        hierseg.stats(tmp_path / "t.csv", "group")


def test_missing_values_are_named(tmp_path):
    lines = TABLE.read_text("utf-8").replace("s1,A", "s1,").splitlines()
    lines[4] = lines[4].rsplit(",", 1)[0] + ",NA"
    (tmp_path / "t.csv").write_text("\n".join(lines))
    first, second = hierseg.stats(tmp_path / "t.csv", "group").warnings
    assert first.endswith('"group": s1.')
    assert "Intracranial volume" in second
    assert second.endswith("s3.")


def test_each_papers_measure():
    assert list(measures(0.8, 90, 110).values()) == pytest.approx([0.8, 80, 20, 0.1, 9 / 11])
