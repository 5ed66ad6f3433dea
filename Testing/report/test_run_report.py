"""A run's report, as its reader meets it in a browser, and its aseg.stats."""

import base64
import html
import json
import re
import zlib
from dataclasses import replace

import numpy as np
import pytest
from support.running import voxels

import hierseg
from hierseg.core.labels import Label
from hierseg.core.result import Measured
from hierseg.core.volume import Volume
from hierseg.methods.lesions.unsought import as_dark_patches
from hierseg.report.checks_text import MEANINGS
from hierseg.report.run_report import run_report


@pytest.fixture(scope="module")
def healthy(head, tmp_path_factory):
    result, folder = hierseg.label(head), tmp_path_factory.mktemp("healthy")
    result.save(folder)
    return result, folder


def drawn(page):
    page.wait_for_selector(".viewer[data-ready]")
    return page


def pixels(canvas):
    values = canvas.evaluate("c => c.getContext('2d').getImageData(0, 0, c.width, c.height).data.join()")
    return np.array(values.split(","), int).reshape(480, 480, 4)[20:-20, 30:-30, :3]


def coloured(canvas):
    return np.ptp(pixels(canvas), axis=2) > 10


def test_the_first_screen_has_the_verdict_and_the_totals(healthy, browse):
    result, folder = healthy
    page, volumes = drawn(browse(folder / "report.html")), result.volumes
    assert "no check found a fault" in page.locator(".verdict").inner_text().lower()
    assert page.locator(".planes").bounding_box()["y"] < 450
    tiles = {text.split("\n")[0]: text.split("\n")[1] for text in page.locator(".totals div").all_inner_texts()}
    ml = {name: float(text.replace(",", "").removesuffix(" ml")) for name, text in tiles.items()}
    ventricles = sum(mm3 for name, mm3 in volumes.items() if "Vent" in name and "DC" not in name)
    assert ml["Ventricles"] == pytest.approx(ventricles / 1000, abs=0.06)
    assert ml["Intracranial volume"] == round(volumes["Intracranial volume"] / 1000)
    assert ml["Brain"] == pytest.approx(ml["Grey matter"] + ml["White matter"], abs=1)
    rest = sum(mm3 for name, mm3 in volumes.items() if re.search("CSF|choroid|vessel", name)) + ventricles
    assert ml["Brain"] == pytest.approx((8 * np.count_nonzero(voxels(result)) - rest) / 1000, abs=1)

    left, right = volumes["Left-Hippocampus"], volumes["Right-Hippocampus"]
    assert page.locator("tr", has_text="Hippocampus").locator("td").all_inner_texts()[1:6] == [
        f"{left / 1000:.2f}",
        f"{right / 1000:.2f}",
        f"{(left + right) / 1000:.{1 if left + right >= 10_000 else 2}f}",
        f"{200 * (left - right) / (left + right):+.1f}%",
        f"{100 * (left + right) / volumes['Intracranial volume']:.2f}%",
    ]
    assert set(result._record["quality"]) <= set(MEANINGS)


def test_paging_outlines_and_going_from_a_row_to_its_structure(healthy, browse):
    page = drawn(browse(healthy[1] / "report.html"))
    axial = page.locator(".planes canvas").first
    page.locator('button[data-id="17"]').click()
    assert page.locator(".viewer output").inner_text() == "Left-Hippocampus"
    picture = pixels(axial)
    yellow = (np.abs(picture[..., 0] - picture[..., 1]) < 6) & (picture[..., 0] - picture[..., 2] > 50)
    assert yellow[:, :210].sum() > 1.5 * yellow[:, 210:].sum() > 0, "the left one is tinted, and lies on the left"
    assert axial.bounding_box()["y"] >= 0

    page.locator("#outlines").uncheck()
    assert not coloured(axial).any()
    before = pixels(axial)
    page.get_by_label("Axial slice").press("ArrowRight")
    assert (pixels(axial) != before).any()
    assert len(page.pdf()) > 100_000


def test_the_page_carries_every_labelled_voxel(healthy):
    result, folder = healthy
    carried = json.loads(re.search(r'id="voxels">(.*?)</script>', (folder / "report.html").read_text("utf-8"))[1])
    numbers = np.array([structure["id"] for structure in carried["structures"]])
    found = numbers[np.frombuffer(zlib.decompress(base64.b64decode(carried["labels"])), np.uint8)]
    assert len(found) == np.prod(carried["shape"]) == len(zlib.decompress(base64.b64decode(carried["scans"][0])))
    np.testing.assert_array_equal(np.bincount(found)[1:], np.bincount(voxels(result).ravel())[1:])


def test_lesions_are_shown_on_the_flair_scan(patient, browse, tmp_path):
    result = hierseg.label(patient[:2], lesions=True)
    result.save(tmp_path)
    page = drawn(browse(tmp_path / "report.html"))
    load = (result.volumes["Left-Lesion"] + result.volumes["Right-Lesion"]) / 1000
    assert f"Lesion load\n{load:.2f} ml\n" in page.locator(".totals").inner_text()
    canvas = page.locator("canvas[data-ras]").first
    rows, columns = np.nonzero(coloured(canvas))
    grey = pixels(canvas)[..., 2]
    assert grey[int(np.median(rows)), int(np.median(columns))] > 1.4 * np.median(grey[150:300, 150:300])
    assert "Right-Lesion" in (tmp_path / "aseg.stats").read_text("utf-8")


def test_the_page_stays_small_whatever_the_scan(labelled):
    noise = np.random.default_rng(0).random((200, 200, 200), np.float32)
    scan = Volume(noise, np.eye(4))
    labels = scan.like(np.where(noise > 0.5, np.uint8(2), np.uint8(3)))
    result = replace(labelled._segmentation, labels=labels, backdrop=scan, flair=scan)
    assert 2e6 < len(run_report(result, labelled._record).encode()) < 5e6


def test_a_bad_fit_and_a_cut_structure_are_said_to_be_so(labelled):
    record = labelled._record | {"quality": labelled._record["quality"] | {"confidence": 0.2}, "warnings": ["Bad."]}
    cut = [replace(x, cut=x.label.id == 17) for x in labelled._segmentation.structures]
    page = run_report(replace(labelled._segmentation, structures=cut), record)
    assert "Do not use these numbers" in page
    assert re.search(r"Grey matter<b>over \d", page)
    assert "%" not in re.search("Hippocampus</span>.*?</tr>", page)[0]


def paragraph(result):
    return html.unescape(re.search(r'<p id="methods">(.*?)</p>', run_report(result._segmentation, result._record))[1])


def test_the_methods_name_the_weights_and_the_intensity_model(healthy, head):
    usual, other = (
        paragraph(healthy[0]),
        paragraph(hierseg.label(head, atlas_weights="off", intensity_model="gaussian")),
    )
    assert "from a T1 scan" in usual
    assert f"amygdala {healthy[0].details['atlas_weights']['Left-Amygdala']:g}" in usual
    assert "were switched off" in other
    assert ("by Gaussians" in usual, "by Gaussians" in other) == (False, True)


def test_the_methods_name_the_settings_of_tissue(scan):
    ways = [{}, {"components": "1,2,1"}, {"assignment": "CGGW"}, {"method": "bayes"}]
    assert len({paragraph(hierseg.tissue(scan, no_atlas=True, **options)) for options in ways}) == len(ways)


def test_a_row_of_aseg_stats_means_what_freesurfer_means(healthy):
    volumes, lines = healthy[0].volumes, (healthy[1] / "aseg.stats").read_text("utf-8").splitlines()
    table = {cells[4]: (int(cells[1]), float(cells[3])) for cells in (x.split() for x in lines if x[0] != "#")}
    assert not {"CSF", "Left-Lesion"} & set(table)
    assert table["CSF-ExtraCerebral"] == (257, round(volumes["CSF"], 1))
    assert table["WM-hypointensities"] == (77, round(volumes["Left-Lesion"] + volumes["Right-Lesion"], 1))
    assert f"# NRows {len(table)}" in lines
    lateral = sum(mm3 for name, mm3 in volumes.items() if re.search("Lateral-Vent|Inf-Lat|choroid", name))
    assert next(x for x in lines if "VentricleChoroidVol" in x).split(", ")[3] == f"{lateral:.6f}"


def test_a_rim_at_the_ventricles_is_white_matter_and_a_patch_is_not(healthy):
    assert healthy[0].volumes["Left-Lesion"] + healthy[0].volumes["Right-Lesion"] < 100
    data = np.full((30, 30, 30), 2, np.uint8)
    data[5:7, 2:28, 2:28] = data[15:21, 10:16, 10:16] = 25
    before = {2: (data == 2).sum(), 25: (data == 25).sum()}
    names = {2: "Left-Cerebral-White-Matter", 25: "Left-Lesion"}
    structures = [Measured(Label(n, names[n]), float(mm3), float(mm3), False) for n, mm3 in before.items()]
    result = as_dark_patches(replace(healthy[0]._segmentation, labels=Volume(data, np.eye(4)), structures=structures))
    assert [x.volume_mm3 for x in result.structures] == [30**3 - 6**3, 6**3]
    assert [(result.labels.data == n).sum() for n in names] == [30**3 - 6**3, 6**3]
