"""The white and pial surfaces, their thickness, and their files. Benchmarks/cortex.py measures them on more heads."""

from types import SimpleNamespace

import nibabel
import numpy as np
import pytest
from scipy import ndimage
from scipy.sparse import csgraph
from support.running import rows, voxels

import hierseg
from hierseg.core.volume import Volume
from hierseg.io.images.volumes import read_scan
from hierseg.methods.surfaces.anatomy import Anatomy
from hierseg.methods.surfaces.apart import crossed
from hierseg.methods.surfaces.drawing import hemispheres
from hierseg.methods.surfaces.white import spherical, white_surface


def enclosed_mm3(points, triangles):
    a, b, c = points.astype(float)[triangles.T]
    return (np.cross(a, b) * c).sum() / 6


def assert_is_a_sphere(mesh):
    """In one piece, with each edge in two triangles that face the same way, and with no handle."""
    assert mesh.neighbours.max() == 1
    assert (mesh.neighbours != mesh.neighbours.T).nnz == 0
    assert csgraph.connected_components(mesh.neighbours)[0] == 1
    assert mesh.vertices - len(mesh.triangles) / 2 == 2


@pytest.mark.parametrize("seed", range(9))
def test_any_tangle_becomes_a_sphere(seed):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(20, 22, 24)), seed % 3 / 2)
    mesh, points, solid = white_surface(np.float32(0.55 + 0.3 * noise / noise.std()))
    assert_is_a_sphere(mesh)
    assert enclosed_mm3(points, mesh.triangles) == pytest.approx(solid.sum(), rel=0.25)


def test_a_ring_is_cut_where_it_is_faintest_and_a_faint_hole_is_filled():
    x, y, z = np.indices((40, 40, 12)) - np.array([20, 20, 6])[:, None, None, None]
    ring = np.float32((np.hypot(np.hypot(x, y) - 12, z) < 3.5) * np.where((abs(x) < 2) & (y > 0), 0.6, 1))
    cut = (ring > 0.5) & ~spherical(ring)
    assert cut.any()
    assert (ring[cut] < 1).all()
    blade = np.float32((np.hypot(x, y) < 15) & (z == 0)) * np.where(np.hypot(x, y) < 2, np.float32(0.4), np.float32(1))
    np.testing.assert_array_equal(spherical(blade), blade > 0)


def drawn(depth_mm, thickness_mm):
    """From the distance outside the white matter, in voxels of 1 mm."""
    core, brain = (np.float32(np.clip(0.5 + mm - depth_mm, 0, 1)) for mm in (0, thickness_mm))
    box, everywhere = SimpleNamespace(corner_mm=np.zeros(3, np.float32)), np.ones(core.shape, bool)
    return hemispheres(Anatomy(box, core, brain - core, everywhere))[0]


@pytest.mark.parametrize("mm", [1.5, 2.4, 2.5, 4])
def test_thickness_and_area_of_a_shell(mm):
    surface = drawn(np.linalg.norm(np.indices((48, 48, 48)) - 23.7, axis=0) - 15, mm)
    assert surface.thickness_mm.mean() == pytest.approx(mm, abs=0.05)
    assert surface.area_mm2.sum() == pytest.approx(4 * np.pi * 15**2, rel=0.02)


def test_crossings_are_found_where_a_surface_dips_into_the_other():
    mesh, white, _ = white_surface(np.float32(np.linalg.norm(np.indices((20, 20, 20)) - 9.5, axis=0) < 6))
    pial, every = 9.5 + (white - 9.5) * np.float32(1.2), np.arange(len(mesh.triangles))
    assert not crossed(mesh, white, pial, every).any()
    pial[7] = 9.5 + (white[7] - 9.5) * 0.9
    found = crossed(mesh, white, pial, every)
    assert found[7]
    assert np.linalg.norm(white[found] - white[7], axis=1).max() < 3


def test_a_closed_sulcus_is_shared_between_its_banks():
    """Two plates of white matter stand 5 mm apart on a base, so cortex of 3 mm fills the sulcus between them."""
    solid = np.zeros((80, 100, 100), bool)
    solid[12:68, 12:88, 12:30] = solid[20:35, 12:88, 12:88] = solid[45:60, 12:88, 12:88] = True
    depth = (ndimage.distance_transform_edt(~solid) - ndimage.distance_transform_edt(solid) + solid - 0.5) / 2
    surface = drawn(depth.reshape(40, 2, 50, 2, 50, 2).mean(axis=(1, 3, 5)), 3)
    x, y, z = surface.white.T
    for bank, side in ((17, -1), (22, 1)):
        on_bank = (abs(x - bank) < 0.5) & (abs(y - 25) < 10) & (abs(z - 30) < 7)
        assert surface.thickness_mm[on_bank].mean() == pytest.approx(2.5, abs=0.25)
        assert (side * (surface.pial[on_bank, 0] - 19.5) >= 0).all()


@pytest.fixture(scope="module")
def turned(head):
    """The sample, stored from right to left, and far from the origin."""
    scan, flip = read_scan(head), np.diag([-1.0, 1, 1, 1])
    flip[:3, 3] = 200, 10, -30
    return Volume(scan.data[::-1], scan.affine @ flip, "turned.nii")


@pytest.fixture(scope="module")
def result(turned):
    return hierseg.label(turned, cortex=True, surfaces=True)


@pytest.fixture(scope="module")
def saved(result, tmp_path_factory):
    result.save(folder := tmp_path_factory.mktemp("surfaces"))
    return folder


@pytest.mark.parametrize(("short", "base"), [("lh", 1000), ("rh", 2000)])
def test_the_files_lie_on_the_scan(saved, result, short, base):
    (white, triangles), (pial, same) = (
        nibabel.load(saved / f"{short}.{x}.surf.gii").agg_data() for x in ("white", "pial")
    )
    np.testing.assert_array_equal(triangles, same)
    assert_is_a_sphere(result._segmentation.surfaces[base > 1000].mesh)
    image, named = nibabel.load(saved / "labels.nii.gz"), nibabel.load(saved / f"{short}.aparc.DKTatlas.label.gii")
    between = enclosed_mm3(pial, triangles) - enclosed_mm3(white, triangles)
    assert between == pytest.approx(8 * np.sum(voxels(result) // 1000 == base // 1000), rel=0.12)

    regions, at = named.agg_data(), nibabel.affines.apply_affine(np.linalg.inv(image.affine), (white + pial) / 2)
    assert (voxels(result)[tuple(at.round().astype(int).T)] == regions)[regions > 0].mean() > 0.85
    assert named.labeltable.get_labels_as_dict()[base + 30] == f"ctx-{short}-superiortemporal"
    mm, table = nibabel.load(saved / f"{short}.thickness.shape.gii").agg_data(), rows(saved / "cortex.csv")
    by_name = {row["name"].removeprefix(f"ctx-{short}-"): float(row["thickness_mm"]) for row in table}
    assert mm[regions == base + 30].mean() == pytest.approx(by_name["superiortemporal"], abs=0.05)
    assert by_name["pericalcarine"] + 0.4 < by_name["superiortemporal"] < 3.6
    assert (mm[regions == 0] == 0).all()


def test_the_two_surfaces_of_a_head_do_not_cross(result):
    for own in result._segmentation.surfaces:
        corner = own.pial.min(axis=0) - 1
        assert crossed(own.mesh, own.white - corner, own.pial - corner, np.arange(len(own.mesh.triangles))).sum() == 0


@pytest.mark.parametrize("second", [False, True])
def test_noise_does_not_thicken_the_cortex(turned, result, second):
    """The T1 scan comes alone, or after a proton-density scan that was drawn from the labels."""
    parts = np.random.default_rng(0).normal(
        0, 0.06 * np.median(turned.data[voxels(result) == 2]), (2, *turned.data.shape)
    )
    noisy = turned.like(np.float32(np.hypot(turned.data + parts[0], parts[1])))
    if second:
        labels = voxels(result)
        water = np.select(
            [np.isin(labels, (2, 41, 7, 46, 16)), np.isin(labels, (4, 43, 24)), labels > 0],
            [70, 100, 90],
            0.7 * turned.data,
        )
        first = turned.like(np.float32(np.abs(ndimage.gaussian_filter(water, 0.5) + 0.2 * parts[0, ::-1])))
        result, noisy = (hierseg.label([first, own], contrasts="PD,T1", cortex=True) for own in (turned, noisy))
    else:
        noisy = hierseg.label(noisy, cortex=True)
    before, after = (np.mean([row["thickness_mm"] for row in own.tables["cortex.csv"]]) for own in (result, noisy))
    assert after == pytest.approx(before, abs=0.08)


def test_aparc_stats_repeats_the_table_and_the_report_shows_the_surfaces(saved):
    lines = [
        line.split() for line in (saved / "rh.aparc.DKTatlas.stats").read_text("utf-8").splitlines() if line[0] != "#"
    ]
    table = [row for row in rows(saved / "cortex.csv") if "-rh-" in row["name"]]
    assert [f"ctx-rh-{line[0]}" for line in lines] == [row["name"] for row in table]
    for column, key in ((2, "area_mm2"), (3, "volume_mm3"), (4, "thickness_mm")):
        assert [float(line[column]) for line in lines] == pytest.approx([float(row[key]) for row in table], rel=0.002)
    assert "The regions on the pial surface" in (saved / "report.html").read_text("utf-8")


@pytest.mark.parametrize("how", ["defaced", "excluded"])
def test_a_region_that_lacks_a_part_gets_no_thickness(turned, result, how):
    centre = np.argwhere(voxels(result) == 1012).mean(axis=0)
    gone = np.linalg.norm(np.indices(turned.data.shape).T - centre, axis=3).T < 7
    if how == "defaced":
        found = hierseg.label(turned.like(turned.data * ~gone), cortex=True)
    else:
        found = hierseg.label(turned, cortex=True, exclude=turned.like(np.uint8(gone)))
    table = {row["id"]: row for row in found.tables["cortex.csv"]}
    assert (table[1012]["thickness_mm"], table[1012]["area_mm2"]) == (None, None)
    assert "missing from the scan or excluded" in table[1012]["note"]
    assert sum(row["thickness_mm"] is None for row in table.values()) < 7


def test_another_contrast_gets_regions_and_one_line(turned):
    found = hierseg.label(
        turned.like(np.float32(np.where(turned.data > 15, 200 - turned.data.clip(0, 190), 0))), surfaces=True
    )
    assert sum("Give a T1 scan" in text for text in found.warnings) == 1
    assert all(row["thickness_mm"] is None and row["volume_mm3"] for row in found.tables["cortex.csv"])


def test_the_labels_are_written_if_the_surfaces_fail(turned, result, monkeypatch, tmp_path):
    def fail(_):
        raise MemoryError

    monkeypatch.setattr("hierseg.methods.cortex.dividing.hemispheres", fail)
    found = hierseg.label(turned, surfaces=True)
    found.save(tmp_path)
    assert "Drawing the cortex of turned.nii failed" in found.warnings[-1]
    assert (voxels(tmp_path / "labels.nii.gz") == voxels(result)).mean() > 0.98
    assert not list(tmp_path.glob("*.gii"))
