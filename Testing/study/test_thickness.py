"""Thickness, area and lesion counts in a study."""

import json

import numpy as np
import pytest
from support import phantom
from support.running import rows

import hierseg
from hierseg.core.measures import measures
from hierseg.io.images.volumes import read_scan

GYRUS = "lh_superiortemporal_thickness"


@pytest.fixture(scope="module")
def study(head, tmp_path_factory):
    """Four copies of the sample, each a little larger than the last."""
    folder, scan = tmp_path_factory.mktemp("thickness"), read_scan(head)
    for number in range(4):
        phantom.save(scan.data, folder / f"{number}.nii.gz", scan.affine @ np.diag([*[0.92 + 0.035 * number] * 3, 1]))
    (folder / "list.csv").write_text("subject,image,size\n" + "".join(f"s{n},{n}.nii.gz,{n}\n" for n in range(4)))
    assert not hierseg.batch(folder / "list.csv", folder / "out", options={"cortex": True}, workers=1).failed
    return folder / "out"


def test_a_batch_collects_thickness_and_area(study):
    thickness, area = rows(study / "thickness.csv"), rows(study / "area.csv")
    own = {row["name"]: row for row in rows(study / "s2/cortex.csv")}["ctx-lh-superiortemporal"]
    assert (thickness[2]["size"], thickness[2][GYRUS]) == ("2", own["thickness_mm"])
    assert area[2]["lh_superiortemporal_area"] == own["area_mm2"]
    assert sum(name.endswith("_thickness") for name in thickness[0]) == 64
    assert float(area[3]["rh_WhiteSurfArea_area"]) > 1.15 * float(area[0]["rh_WhiteSurfArea_area"])


@pytest.mark.parametrize("beside_its_batch", [True, False])
def test_stats_take_thickness(study, beside_its_batch, tmp_path):
    (tmp_path / "copy.csv").write_bytes((study / "thickness.csv").read_bytes())
    found = hierseg.stats(
        study / "thickness.csv" if beside_its_batch else tmp_path / "copy.csv", "size", continuous=True
    )
    assert len(found.tests) == 64
    found.save(tmp_path / "stats")
    assert "Thicknesses by size" in (tmp_path / "stats/report.html").read_text("utf-8")


def test_norms_score_thickness(study, head, tmp_path):
    hierseg.build_norms(study, tmp_path / "norms.json")
    stored = [
        person["volumes"][GYRUS]
        for person in json.loads((tmp_path / "norms.json").read_text("utf-8"))["people"].values()
    ]
    assert stored == [float(row[GYRUS]) for row in rows(study / "thickness.csv")]
    (tmp_path / "one.csv").write_text(f"subject,image\nnew,{head}\n")
    hierseg.batch(
        tmp_path / "one.csv", tmp_path / "out", options={"cortex": True}, norms=tmp_path / "norms.json", workers=1
    )
    mm, z = (float(rows(tmp_path / "out" / name)[0][GYRUS]) for name in ("thickness.csv", "z_scores.csv"))
    assert z == pytest.approx((mm - np.mean(stored)) / np.std(stored, ddof=1), abs=0.01)


def test_visits_follow_thickness_and_area(head):
    scan = read_scan(head)
    noisy = scan.like(np.float32(np.abs(scan.data + np.random.default_rng(0).normal(0, 2, scan.data.shape))))
    found = hierseg.visits([scan, noisy], years=[0, 2], cortex=True)
    change = {row["name"]: row for row in found.tables["further_change.csv"]}
    assert change[GYRUS]["visit2"] == measures(found.results[1].tables)[GYRUS]
    assert 2.4 < change["lh_MeanThickness_thickness"]["visit1"] < 3.2
    assert abs(change["lh_MeanThickness_thickness"]["change_percent"]) < 1


def test_lesions_are_counted_by_kind():
    counts = measures({"lesions.csv": [{"kind": kind} for kind in ("deep", "periventricular", "deep")]})
    assert (counts["Lesion count"], counts["Deep lesion count"], counts["Infratentorial lesion count"]) == (3, 2, 0)
    assert measures({"lesions.csv": []})["Lesion count"] == 0
