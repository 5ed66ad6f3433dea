"""Python's `zlib` and `gzip`, or those of zlib-ng where that is installed. They are up to three times as fast, but Slicer lacks them."""

import zipfile
from typing import TYPE_CHECKING

__all__ = ["QUICK", "gzip", "unzipped", "zlib"]

if TYPE_CHECKING:
    import gzip
    import zlib
else:
    try:
        from zlib_ng import gzip_ng as gzip
        from zlib_ng import zlib_ng as zlib
    except ImportError:
        import gzip
        import zlib

QUICK = 2  # the level at which results are packed. At level 1, zlib-ng makes them half as large again.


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
