"""Python's `zlib`, or that of zlib-ng where it is installed. That is up to three times as fast, but Slicer lacks it.

Read gzip files with Python's own `gzip`. The reader of zlib-ng 1.1 fails when it has to go back in a file.
"""

import zipfile
from typing import TYPE_CHECKING

__all__ = ["QUICK", "gzipped", "unzipped", "zlib"]

if TYPE_CHECKING:
    import zlib
else:
    try:
        from zlib_ng import zlib_ng as zlib
    except ImportError:
        import zlib

QUICK = 2  # the level at which results are packed. At level 1, zlib-ng makes them half as large again.
_WITH_GZIP_HEADER = 16 + zlib.MAX_WBITS


def gzipped(content: bytes) -> bytes:
    """A gzip file that holds neither a name nor a time."""
    return zlib.compress(content, QUICK, _WITH_GZIP_HEADER)


def unzipped(archive: zipfile.ZipFile, name: str) -> bytes:
    """As `archive.read`, which always takes Python's own `zlib`."""
    entry = archive.getinfo(name)
    if entry.compress_type != zipfile.ZIP_DEFLATED:
        return archive.read(entry)
    packed = zipfile.ZipInfo(entry.orig_filename)  # the same bytes, as if they were stored as they are
    packed.header_offset = entry.header_offset
    packed.file_size = packed.compress_size = entry.compress_size
    content = zlib.decompressobj(-zlib.MAX_WBITS).decompress(archive.read(packed), entry.file_size + 1)
    if len(content) != entry.file_size or zlib.crc32(content) != entry.CRC:
        raise zipfile.BadZipFile(f"{name} does not match its checksum")
    return content
