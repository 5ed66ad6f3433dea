"""Packed files are the same to us with zlib-ng and without it, as in Slicer."""

import gzip
import subprocess
import sys
import zipfile

import pytest

from hierseg.io.files.deflate import unzipped

CONTENT = bytes(range(256)) * 100


def zipped(path, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method) as archive:
        archive.writestr("first", b"other")
        archive.writestr("second", CONTENT)
    return zipfile.ZipFile(path)


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2])
def test_a_member_is_read_however_it_was_packed(tmp_path, method):
    with zipped(tmp_path / "a.zip", method) as archive:
        assert unzipped(archive, "second") == CONTENT


@pytest.mark.parametrize(("field", "change"), [("CRC", 1), ("file_size", 1), ("file_size", -1), ("compress_size", -9)])
def test_a_member_that_is_not_what_the_directory_says_is_refused(tmp_path, field, change):
    with zipped(tmp_path / "a.zip") as archive:
        entry = archive.getinfo("second")
        setattr(entry, field, getattr(entry, field) + change)
        with pytest.raises(zipfile.BadZipFile, match="checksum"):
            unzipped(archive, "second")


def test_pythons_own_zlib_serves_where_zlib_ng_is_missing(tmp_path):
    zipped(tmp_path / "a.zip").close()
    script = (
        "import sys, zipfile; sys.modules['zlib_ng'] = None; from hierseg.io.files import deflate as own;"
        "sys.stdout.buffer.write(own.gzipped(own.unzipped(zipfile.ZipFile('a.zip'), 'second')))"
    )
    assert gzip.decompress(subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path)) == CONTENT
