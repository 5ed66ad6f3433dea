"""Text files as people save them."""

import codecs
import csv
import io
import json
import re
import warnings
import zipfile
from contextlib import closing
from pathlib import Path
from typing import Any

from hierseg.core import limits
from hierseg.core.errors import InputError, needing
from hierseg.core.run import warn
from hierseg.io.files.checks import check_file

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, wanted: str) -> str:
    """With every kind of line end as a newline. A file that is not Unicode is taken to be in a Western code page."""
    check_file(path, wanted)
    if path.stat().st_size > limits.TEXT_BYTES:
        raise InputError(path, f"it is larger than {limits.TEXT_BYTES >> 20} MB", f"Give {wanted}")
    raw = path.read_bytes()
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(
            path, "it is an old workbook or an archive, not text", f"Save it as .xlsx or CSV UTF-8, and give {wanted}"
        )
    if raw[1:2] == b"\0":
        unmarked = "utf-16-le"
    elif raw[:1] == b"\0":
        unmarked = "utf-16-be"
    else:
        unmarked = "utf-8-sig"
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), unmarked)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8-sig" or raw.startswith(codecs.BOM_UTF8) or re.search(rb"[\x00-\x08]", raw):
            line = raw[: error.start].count(b"\n") + 1
            raise InputError(path, f"line {line} is not text", f"Save it as UTF-8, and give {wanted}") from error
        text = _guessed(raw, path)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")


def _guessed(raw: bytes, path: Path) -> str:
    """Older Macs end their lines with a bare carriage return, and use five bytes that Windows does not."""
    mac = b"\n" not in raw or re.search(rb"[\x81\x8d\x8f\x90\x9d]", raw)
    if mac:
        name, text = ("Mac Roman", raw.decode("mac_roman"))
    else:
        name, text = ("Windows-1252", raw.decode("cp1252"))
    example = next(word for word in re.split(r"[\t\n\r ,;]", text) if not word.isascii())[:40]
    warn(f'{path} is not UTF-8, and was read as {name}. If "{example}" looks wrong, save the file as CSV UTF-8.')
    return text


def read_table_text(path: Path, wanted: str) -> str:
    """As `read_text`. An Excel workbook gives its first sheet that holds something, with tabs between the cells."""
    check_file(path, wanted)
    if path.suffix.lower() not in (".xlsx", ".xlsm") or not zipfile.is_zipfile(path):
        return read_text(path, wanted)
    with needing("study"):
        import openpyxl
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > 8 * limits.TEXT_BYTES:
                raise ValueError("too large")
        with (
            warnings.catch_warnings(action="ignore"),
            closing(openpyxl.load_workbook(path, True, data_only=True)) as book,
        ):
            sheets = {sheet.title: list(sheet.values) for sheet in book.worksheets if sheet.sheet_state == "visible"}
    except Exception as error:  # openpyxl raises many types
        raise InputError(
            path, "the workbook is damaged or too large", f"Save it as CSV UTF-8, and give {wanted}"
        ) from error
    filled = [name for name, rows in sheets.items() if any(cell is not None for row in rows for cell in row)]
    if len(filled) > 1:
        warn(f'Of the {len(filled)} sheets of {path}, only "{filled[0]}" was read.')
    text = io.StringIO()
    if filled:
        csv.writer(text, delimiter="\t", lineterminator="\n").writerows(sheets[filled[0]])
    return text.getvalue()


def read_json(path: Path, wanted: str) -> Any:
    def no_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        keys = [key for key, _ in pairs]
        if len(set(keys)) < len(keys):
            repeated = next(key for key in keys if keys.count(key) > 1)
            raise InputError(path, f'the key "{repeated}" stands twice in one object', "Keep one")
        return dict(pairs)

    text = read_text(path, wanted)
    try:
        return json.loads(text, object_pairs_hook=no_repeats)
    except json.JSONDecodeError as error:
        cause = f"it is not valid JSON at line {error.lineno}, column {error.colno} ({error.msg})"
        raise InputError(
            path, cause, "Correct it there: JSON has no comments, and no comma after a last item"
        ) from error
    except InputError:
        raise
    except (RecursionError, ValueError) as error:
        raise InputError(path, "it is nested too deeply, or holds a huge number", f"Give {wanted}") from error


def write_json(content: Any, path: Path) -> None:
    text = json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False)
    path.write_text(text + "\n", "utf-8", errors="backslashreplace")
