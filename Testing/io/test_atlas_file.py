"""No atlas file, however damaged, may mislead a kernel."""

import contextlib
import io
import json
import warnings
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.running import STORED, voxels

import hierseg

ATLAS = STORED / "atlas-1.hsatlas"
with zipfile.ZipFile(ATLAS) as archive:
    MEMBERS = {name: archive.read(name) for name in archive.namelist()}
ARRAYS = [name for name in MEMBERS if name.endswith(".npy")]


def with_member(path, name, content):
    with zipfile.ZipFile(path, "w") as new:
        for member, own in (MEMBERS | {name: content}).items():
            new.writestr(member, own)
    return path


def with_array(path, name, change):
    out = io.BytesIO()
    np.save(out, change(np.load(io.BytesIO(MEMBERS[name]))))
    return with_member(path, name, out.getvalue())


def labels_or_refuses(scan, path):
    with contextlib.suppress(hierseg.InputError), warnings.catch_warnings(action="ignore"):
        result = hierseg.label(scan, atlas=path, threads=1)
        assert set(np.unique(voxels(result))) <= {0, *result.names}


def test_reading_does_not_use_pythons_parser_which_is_unsafe_between_threads(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("ast.parse", None)
        atlas = hierseg.load_atlas(ATLAS)
    assert atlas.info["kept_scans"] == 2


def test_a_newer_version_says_so(tmp_path):
    newer = json.dumps(json.loads(MEMBERS["header.json"]) | {"version": 3})
    with pytest.raises(hierseg.InputError, match="Update hierseg"):
        hierseg.load_atlas(with_member(tmp_path / "a.hsatlas", "header.json", newer))


@pytest.mark.parametrize("name", [name for name in ARRAYS if "labels" in name])
def test_a_label_beyond_the_table_is_refused(tmp_path, name):
    with pytest.raises(hierseg.InputError, match="damaged"):
        hierseg.load_atlas(with_array(tmp_path / "a.hsatlas", name, lambda array: array + np.uint16(500)))


@pytest.mark.parametrize("name", [name for name in ARRAYS if not name.endswith("_nodes.npy")])
def test_an_array_that_does_not_fit_the_others_is_refused(tmp_path, name):
    with pytest.raises(hierseg.InputError, match="damaged"):
        hierseg.load_atlas(with_array(tmp_path / "a.hsatlas", name, lambda array: array[:-1]))


@given(at=st.integers(0, ATLAS.stat().st_size - 1), new=st.binary(min_size=1, max_size=8), cut=st.booleans())
def test_damaged_bytes_are_refused_or_do_no_harm(at, new, cut, tmp_path_factory):
    content, path = ATLAS.read_bytes(), tmp_path_factory.getbasetemp() / "bytes.hsatlas"
    path.write_bytes(content[:at] + new + (b"" if cut else content[at + len(new) :]))
    with contextlib.suppress(hierseg.InputError):
        assert hierseg.load_atlas(path).info == hierseg.load_atlas(ATLAS).info


@settings(max_examples=settings.default.max_examples // 2)
@given(name=st.sampled_from(ARRAYS), value=st.sampled_from([0, 1, 9, 255, -1, 6e4]), step=st.sampled_from([1, 2, 7]))
def test_wrong_values_in_a_sound_file(name, value, step, scan, tmp_path_factory):
    def change(array):
        array.flat[::step] = np.int64(value).astype(array.dtype)
        return array

    labels_or_refuses(scan, with_array(tmp_path_factory.getbasetemp() / "values.hsatlas", name, change))


@settings(max_examples=settings.default.max_examples // 2)
@given(data=st.data(), value=st.sampled_from([None, True, 0, -1, 0.2, 9, 1e99, "", "GM", [], {}]))
def test_wrong_values_in_the_header(data, value, scan, tmp_path_factory):
    header = json.loads(MEMBERS["header.json"])
    part = data.draw(
        st.sampled_from([header, header["about"], header["labels"][0], header["labels"][-1], header["templates"][0]])
    )
    part[data.draw(st.sampled_from(list(part)))] = value
    labels_or_refuses(
        scan, with_member(tmp_path_factory.getbasetemp() / "header.hsatlas", "header.json", json.dumps(header))
    )
