"""Text files as people save them."""

import codecs
import json
from pathlib import Path
from typing import Any

from hierseg.core import limits
from hierseg.core.errors import InputError
from hierseg.io.checks import check_file

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, wanted: str) -> str:
    """With every kind of line end as a newline. A legacy code page cannot be told from another, and is refused."""
    check_file(path, wanted)
    if path.stat().st_size > limits.TEXT_BYTES:
        raise InputError(path, f"it is larger than {limits.TEXT_BYTES >> 20} MB", f"Give {wanted}")
    raw = path.read_bytes()
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(
            path, "it is a workbook or an archive, not text", f"Save it as text (CSV UTF-8), and give {wanted}"
        )
    unmarked = "utf-16-le" if raw[1:2] == b"\0" else "utf-16-be" if raw[:1] == b"\0" else "utf-8-sig"
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), unmarked)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise InputError(path, f"line {line} is not UTF-8 or UTF-16 text", "Save the file as UTF-8") from error
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")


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
