import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import nibabel
import numpy as np
import pytest
from hypothesis import settings
from support import phantom

import hierseg
from hierseg.io.resources import sample_scan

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
