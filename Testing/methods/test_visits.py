"""Change between one person's visits."""

import csv

import nibabel
import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation
from support import phantom
from support.running import benchmark_module, voxels
from support.running import rows as rows_of

import hierseg
from hierseg.cli.main import main
from hierseg.core.volume import Volume, translation
from hierseg.io.images.volumes import read_scan
from hierseg.io.tables.manifest import read_manifest
from hierseg.study.batch.columns import times_of

GROWTH = 1.03  # along each axis, around the ventricles


def visit(head, path, seed, growth=1.0):
    """The sample in another pose, with its own bias and noise, on a grid of its own."""
    image, random = nibabel.load(head), np.random.default_rng(seed)
    shape = np.add(image.shape, seed)
    places = np.moveaxis(np.indices(shape), 0, -1) - shape / 2
    places = places @ Rotation.from_rotvec(random.normal(0, 0.05, 3)).as_matrix() + random.uniform(-1, 1, 3)
    places *= np.interp(np.linalg.norm(places, axis=3), [26, 36], [1 / growth, 1])[..., None]
    values = ndimage.map_coordinates(image.get_fdata(), np.moveaxis(places + np.divide(image.shape, 2), -1, 0), order=1)
    values = values * np.exp(places @ random.normal(0, 0.002, 3)) + random.normal(0, 1.5, shape)
    return phantom.save(np.abs(values).astype(np.float32), path, image.affine)


@pytest.fixture(scope="module")
def scans(head, tmp_path_factory):
    folder = tmp_path_factory.mktemp("visits")
    return [visit(head, folder / f"{seed}.nii.gz", seed, growth) for seed, growth in ((1, 1), (2, GROWTH), (3, 1))]


@pytest.fixture(scope="module")
def found(scans):
    return hierseg.visits(scans, years=[0, 2, 1])


def test_a_known_change_is_measured_and_none_is_invented(found):
    rows = {row["id"]: row for row in found.tables["change.csv"]}
    for number in (10, 49, 11, 50):
        row = rows[number]
        assert row["change_percent"] == pytest.approx(100 * (GROWTH**3 - 1), rel=0.25)
        assert row["visit3_mm3"] == pytest.approx(row["visit1_mm3"], rel=0.02)
        assert row["percent_per_year"] == pytest.approx(row["change_percent"] / 2, abs=0.02)
    assert len({result.volumes["Intracranial volume"] for result in found.results}) == 1
    assert found.warnings == []


def test_the_order_changes_nothing_and_each_visit_keeps_its_grid(found, scans, tmp_path):
    assert main(["visits", *map(str, scans[::-1]), "--years", "1", "2", "0", "-o", str(tmp_path)]) == 0
    for number, (result, scan) in enumerate(zip(found.results[::-1], scans[::-1], strict=True), 1):
        saved = voxels(tmp_path / str(number) / "labels.nii.gz")
        assert saved.shape == nibabel.load(scan).shape
        assert np.array_equal(saved, voxels(result))
    rows = list(csv.DictReader((tmp_path / "change.csv").read_text("utf-8").splitlines()))
    assert float(rows[0]["change_percent"]) == found.tables["change.csv"][0]["change_percent"]
    assert (tmp_path / "report.html").read_text("utf-8").count("<img") == 4  # each visit, and the map of change


def changes(found):
    return {row["id"]: row["change_percent"] for row in found.tables["change.csv"]}


def test_a_stripped_copy_shows_no_change_and_what_one_visit_cuts_shows_none_at_all(head):
    scan = read_scan(head)
    brain = ndimage.binary_fill_holes(np.isin(voxels(hierseg.label(scan)), (0, 24), invert=True))
    turn = np.eye(4)
    turn[:3, :3] = Rotation.from_euler("x", 15, degrees=True).as_matrix()
    stripped = Volume(scan.data * ndimage.binary_dilation(brain), scan.affine)
    cut = stripped.resampled((91, 120, 80), turn @ scan.affine @ translation([0, -5, 15]), order=1)
    found = hierseg.visits([scan, cut])
    assert [changes(found)[n] for n in (3, 42, 2, 41)] == pytest.approx([0] * 4, abs=0.4)
    assert (changes(found)[8], changes(found)[47]) == (None, None)
    assert all(row["cut"] == "yes" for own in found.results for row in own.tables["volumes.csv"] if row["id"] == 8)


def test_blur_is_no_change_and_each_visit_gets_its_cortex(head):
    scan = read_scan(head)
    found = hierseg.visits([scan, scan.like(ndimage.gaussian_filter(np.float32(scan.data), 0.7))], cortex=True)
    assert [changes(found)[n] for n in (17, 53, 4, 43)] == pytest.approx([0] * 4, abs=1)
    assert "differ in sharpness" in " ".join(found.warnings)
    assert [len(own.tables["cortex.csv"]) for own in found.results] == [62, 62]


def test_a_thinning_of_the_cortex_is_measured_in_volume_and_in_thickness(head):
    scan = read_scan(head)
    cortex = np.isin(voxels(hierseg.label(scan)), (3, 42))
    scans, truth = benchmark_module("known_change").changed_pair(scan, {"cortex": cortex}, {"cortex": -0.08}, seed=0)
    found = hierseg.visits(scans, cortex=True)
    before, after = (
        sum(row[f"visit{n}_mm3"] for row in found.tables["change.csv"] if row["id"] > 1000) for n in (1, 2)
    )
    thinner, smaller = (
        np.mean([row["change_percent"] for row in found.tables["further_change.csv"] if row["name"].endswith(kind)])
        for kind in ("thickness", "area")
    )
    assert after / before - 1 == pytest.approx(truth["cortex"], rel=0.2)
    assert thinner + smaller == pytest.approx(100 * truth["cortex"], rel=0.25)  # Volume is thickness times area.


def test_a_drift_of_contrast_is_no_change(head):
    scan = read_scan(head)
    found = hierseg.visits([scan, scan.like(np.float32(scan.data) ** 1.2)])
    assert [changes(found)[n] for n in (17, 53, 4, 43, 3, 42)] == pytest.approx([0] * 6, abs=1)


def test_a_lesion_that_grows_is_measured_in_each_visits_own_scan(patient):
    t1, flair = map(read_scan, patient[:2])
    grown = np.linalg.norm(np.indices(flair.data.shape).T - (58, 58, 52), axis=3).T < 6
    later = [t1.like(t1.data + np.float32(0.5)), flair.like(np.where(grown, np.float32(160), flair.data))]
    found = hierseg.visits([[t1, flair], later], lesions=True)
    (row,) = (row for row in found.tables["lesion_change.csv"] if row["after_mm3"] > 2000)
    assert row["change"] == "grown"
    assert row["after_mm3"] / row["before_mm3"] == pytest.approx((6 / 5) ** 3, rel=0.15)


def test_another_brain_and_another_voxel_size_are_warned_of(head, tmp_path):
    image = nibabel.load(head)
    field = 150 * ndimage.gaussian_filter(
        np.random.default_rng(0).normal(size=(3, *image.shape)), (0, 6, 6, 6), mode="wrap"
    )
    refolded = ndimage.map_coordinates(image.get_fdata(), np.indices(image.shape) + field, np.float32, order=1)[
        ::-1, :, ::2
    ]
    other = phantom.save(refolded, tmp_path / "other.nii.gz", image.slicer[:, :, ::2].affine)
    warnings = " ".join(hierseg.visits([head, other]).warnings)
    assert "do not look like one person" in warnings
    assert "differ in voxel size" in warnings


@pytest.mark.parametrize(
    ("chosen", "years", "cause"),
    [
        ([0], None, "two visits"),
        ([0, 0], None, "same scan"),
        ([0, 1], [0], "1 were given for 2"),
        ([0, 1], [1, 1], "no time"),
    ],
)
def test_bad_input(scans, chosen, years, cause):
    with pytest.raises(hierseg.InputError, match=cause):
        hierseg.visits([scans[n] for n in chosen], years=years)


def test_a_batch_groups_each_persons_visits_and_resumes(found, scans, tmp_path):
    pytest.importorskip("distributed", reason="the study extra is not installed")
    rows = [
        f"s{n},{scan},{person},{60 + 2 * n % 3}"
        for n, (scan, person) in enumerate(zip([*scans, scans[0]], "aaab", strict=True))
    ]
    (tmp_path / "scans.csv").write_text("\n".join(["subject,image,participant_id,age", *rows]))
    done = hierseg.batch(tmp_path / "scans.csv", tmp_path / "out", visits=True, workers=1)
    assert done.computed == ["s0", "s1", "s2"]
    assert "only one visit" in done.failed["s3"]
    table, wanted = (
        list(csv.DictReader((tmp_path / "out/volumes.csv").read_text("utf-8").splitlines())),
        found.tables["change.csv"][0],
    )
    assert float(table[1][wanted["name"]]) == wanted["visit2_mm3"]
    assert float(rows_of(tmp_path / "out/a-visits/change.csv")[0]["percent_per_year"]) == wanted["percent_per_year"]
    assert 'href="../s1/report.html"' in (tmp_path / "out/a-visits/report.html").read_text("utf-8")
    assert hierseg.batch(tmp_path / "scans.csv", tmp_path / "out", visits=True, workers=1).skipped == done.computed


@pytest.mark.parametrize("dates", [("2024-03-01", "2026-03-01"), ("45352", "46082")])
def test_a_batch_reads_dates_as_text_and_as_a_spreadsheet_counts_them(dates, tmp_path):
    lines = [f"s{n},scan.nii,{date}" for n, date in enumerate(dates)]
    (tmp_path / "scans.csv").write_text("\n".join(["subject,image,date", *lines]))
    first, second = times_of(read_manifest(tmp_path / "scans.csv", "image", missing_ok=True))
    assert second - first == pytest.approx(2, abs=0.01)


def test_each_visit_is_judged_by_itself_and_a_speck_gets_no_percentage(head, tmp_path):
    scan = read_scan(head)
    noise = np.random.default_rng(0).normal(0, 6, scan.data.shape)
    smeared = ndimage.gaussian_filter(np.float32(scan.data), 1.3) + np.abs(noise)
    found = hierseg.visits([scan, Volume(np.float32(smeared), scan.affine, "moved")])
    good, bad = (own._record["quality"]["confidence"] for own in found.results)
    assert bad < 0.5 < good
    assert sum("may fit the head in moved badly" in text for text in found.warnings) == 1
    assert (changes(found)[30], changes(found)[62]) == (None, None)
    found.save(tmp_path)
    assert f">{bad:.2f}</td><td>Check this visit" in (tmp_path / "report.html").read_text("utf-8")
