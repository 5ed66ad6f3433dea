import os
import shutil

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import nibabel
import numpy as np
import pytest
from hypothesis import settings
from scipy import ndimage
from support import phantom

import hierseg
from hierseg.io.models.resources import sample_scan

settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.register_profile("long", settings.get_profile("quick"), max_examples=600)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def training(tmp_path_factory):
    return phantom.training_set(tmp_path_factory.mktemp("training"))


@pytest.fixture(scope="session")
def atlas_file(training):
    path = training[0].with_name("phantom.hsatlas")
    hierseg.build_atlas(*training).save(path)
    return path


@pytest.fixture(scope="session")
def atlas(atlas_file):
    return hierseg.load_atlas(atlas_file)


@pytest.fixture(scope="session")
def truth():
    return phantom.labels(9)


@pytest.fixture(scope="session")
def scan(truth, tmp_path_factory):
    return phantom.save(phantom.image(truth), tmp_path_factory.mktemp("scan") / "T1.nii.gz")


@pytest.fixture(scope="session")
def scan_t2(truth, scan):
    return phantom.save(phantom.image(truth, phantom.T2, seed=5), scan.with_name("T2.nii.gz"))


@pytest.fixture(scope="session")
def labelled(scan, atlas):
    return hierseg.label(scan, atlas=atlas)


@pytest.fixture(scope="session")
def head(tmp_path_factory):
    """The sample scan with 2 mm voxels."""
    small = nibabel.load(sample_scan()).slicer[::2, ::2, ::2]
    return phantom.save(np.asarray(small.dataobj), tmp_path_factory.mktemp("head") / "head.nii.gz", small.affine)


@pytest.fixture(scope="session")
def patient(head, tmp_path_factory):
    """A T1 scan, a FLAIR scan drawn from it with 4 ml of lesion, and a mask."""
    image, folder = nibabel.load(head), tmp_path_factory.mktemp("pairs")
    t1 = image.get_fdata(dtype=np.float32)
    lesion, mask = (np.linalg.norm(np.indices(t1.shape).T - at, axis=3).T < 5 for at in ((58, 58, 52), (30, 40, 50)))
    flair = np.where(lesion, 160, np.interp(ndimage.gaussian_filter(t1, 0.4), (35, 80, 115), (10, 105, 80)))
    flair = np.abs(flair + np.random.default_rng(0).normal(0, 3, t1.shape))
    return [
        head,
        phantom.save(np.float32(flair), folder / "b.nii.gz", image.affine),
        phantom.save(np.uint8(mask), folder / "mask.nii.gz", image.affine),
    ]


@pytest.fixture
def browse():
    """Opens a page in Chromium. The test fails on an error in a script, or on any request that is not for a local file."""
    if not (chromium := shutil.which("chromium")) and not os.environ.get("CI"):
        pytest.skip("needs chromium")
    from playwright.sync_api import sync_playwright

    faults = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--host-resolver-rules=MAP * ~NOTFOUND"])

        def open_(path):
            page = browser.new_page(viewport={"width": 1280, "height": 800})
            page.on("pageerror", faults.append)
            page.on("request", lambda x: x.url.startswith(("file:", "data:", "blob:")) or faults.append(x.url))
            page.goto(path.as_uri())
            return page

        yield open_
        browser.close()
    assert faults == []
