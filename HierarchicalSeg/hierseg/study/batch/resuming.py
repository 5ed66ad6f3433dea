"""How a batch knows that a scan is already done."""

import hashlib
import json
from collections.abc import Iterable
from pathlib import Path

from hierseg.io.files.checks import on_disk
from hierseg.io.files.output import RECORD


def digest_of(paths: Iterable[Path]) -> str:
    """Of the files' content, with the data that a detached header names."""
    digest = hashlib.sha256()
    for path in paths:
        if path.name.upper() == "DICOMDIR":
            path = path.parent
        target = on_disk(path)
        detached = target.suffix.lower() in (".hdr", ".img", ".nhdr", ".mhd")
        if detached and target.exists():
            beside = [x for x in target.parent.iterdir() if x.name.startswith(target.stem + ".")]
        else:
            beside = [target]
        if target != path:
            digest.update(path.name.encode(errors="replace"))
        if target.is_dir():
            candidates = list(target.rglob("*"))
        else:
            candidates = beside
        for file in sorted(x for x in candidates if x.is_file()):
            with file.open("rb") as stream:
                digest.update(hashlib.file_digest(stream, "sha256").digest())
    return digest.hexdigest()


def is_done(place: Path, key: str) -> bool:
    try:
        record = json.loads((place / RECORD).read_bytes())
        return bool(record["batch_key"] == key and all((place / name).is_file() for name in record["files"]))
    except (OSError, ValueError, KeyError, TypeError):
        return False
