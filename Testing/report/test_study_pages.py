"""The page of statistics, the list of ratings, and a batch's count of warnings."""

import base64
import html
import re
import zlib

import numpy as np
import pytest

import hierseg
from hierseg.study.batch.tally import kinds, without_scans

NAMES = ("Left-Hippocampus", "Right-Hippocampus", "Left-Thalamus", "Right-Thalamus", "Left-Putamen", "Right-Putamen")


def study(path, loss):
    values = np.random.default_rng(3).normal(4000, 200, (30, len(NAMES)))
    values[15:, 0] -= loss
    lines = [f"{n:03},{'ab'[n // 15]}," + ",".join(f"{x:.1f}" for x in row) for n, row in enumerate(values)]
    path.write_text("\n".join(["subject,group," + ",".join(NAMES), *lines]))
    return path


def page_of(found, folder):
    found.save(folder)
    return html.unescape((folder / "report.html").read_text("utf-8"))


def first_picture(page):
    png = base64.b64decode(re.search(r"base64,([^\"]+)", page)[1])
    width, height = np.frombuffer(png[16:24], ">u4")
    return np.frombuffer(zlib.decompress(png[41:-16]), np.uint8).reshape(height, -1)[:, 1:].reshape(height, width, 3)


def test_what_survives_comes_first_and_is_drawn_on_its_own_side(tmp_path):
    page = page_of(hierseg.stats(study(tmp_path / "t.csv", 600), "group"), tmp_path / "out")
    assert (
        page.index("1 of the 6 tests survives")
        < page.index("<td>Left-Hippocampus")
        < page.index("<img")
        < page.index("<svg")
    )
    assert "a (15), b (15)" in page
    picture = first_picture(page).astype(int)
    axial = picture[: len(picture) // 2, : picture.shape[1] // 4]
    blue = np.nonzero(axial[..., 2] - axial[..., 0] > 120)[1]
    assert len(blue) > 100
    assert blue.max() < axial.shape[1] / 2


def test_plots_are_titled_with_the_corrected_p(tmp_path):
    found = hierseg.stats(study(tmp_path / "t.csv", 0), "group")
    page = page_of(found, tmp_path / "out")
    assert "No test survives" in page
    for test in (test for test in found.tests if test["test"] == "welch"):
        assert f"{test['structure']} (corrected p {test['p_corrected']:.2g})" in page


@pytest.mark.parametrize(
    "text", ["subject,qc\n001,fail\n002,pass\n", "\ufeffSubject;QC\r\n1;Failed\r\n2;PASS\r\n3;\r\n"]
)
def test_a_list_of_ratings_as_a_spreadsheet_saves_it(tmp_path, text):
    (tmp_path / "qc.csv").write_bytes(text.encode())
    found = hierseg.stats(study(tmp_path / "t.csv", 0), "group", qc=tmp_path / "qc.csv")
    assert found.tests[0]["n"] == 29
    assert "Left out, for failing quality control: 001." in found.notes


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("subject,qc\n001,bad", 'line 2 has the rating "bad"'),
        ("subject,qc\nx,fail", "rates none"),
        ("subject,ok\n001,fail", "no column"),
    ],
)
def test_a_list_that_cannot_be_followed_is_refused(tmp_path, text, cause):
    (tmp_path / "qc.csv").write_text(text)
    with pytest.raises(hierseg.InputError, match=rf"qc\.csv: .*{cause}"):
        hierseg.stats(study(tmp_path / "t.csv", 0), "group", qc=tmp_path / "qc.csv")


def test_warnings_are_counted_by_kind():
    def warned(scan, *texts):
        return [without_scans(text.format(scan), [scan]) for text in texts]

    assert kinds(
        {
            "a": warned(
                "/d/a 1.nii", "{} shows only 81% of the brain. Structures are marked.", "Scan 2 is no T1 scan."
            ),
            "b": warned("/d/b.nii", "{} shows only 7% of the brain. Structures are marked."),
            "c": warned("c.nii", "The atlas may fit the head in {} badly (confidence 0.12): it is blurred. Check it."),
        }
    ) == [
        ("The scan shows only N% of the brain.", 2),
        ("Scan N is no T1 scan.", 1),
        ("The atlas may fit the head in the scan badly.", 1),
    ]
