"""Reading the scans of one head."""

import re
from collections.abc import Sequence
from dataclasses import replace

from hierseg.core.checking import check_choice
from hierseg.core.errors import InputError
from hierseg.core.volume import Told, Volume
from hierseg.io.images.volumes import Source, read_scan

Sources = Source | Sequence[Source]


def read_scans(scans: Sources, contrasts: str | None = None) -> list[Volume]:
    if isinstance(scans, list | tuple):
        sources = list(scans)
    else:
        sources = [scans]
    if not sources:
        raise InputError("scans", "no scan was given", "Give at least one")
    stated = stated_contrasts(contrasts)
    if stated and len(stated) != len(sources):
        cause = f"{len(stated)} were named for {len(sources)} scans"
        raise InputError("contrasts", cause, "Name one for each scan, as in T1,FLAIR")
    volumes = [read_scan(source) for source in sources]
    return [replace(x, told=Told(name, stated=True)) for x, name in zip(volumes, stated, strict=False)] or volumes


def stated_contrasts(contrasts: str | Sequence[str] | None) -> list[str]:
    if isinstance(contrasts, str):
        words = re.findall(r"[^\s,;+]+", contrasts)
    else:
        words = list(contrasts or ())
    names = [str(word).upper().removesuffix("W") for word in words]
    for name in names:
        check_choice("contrasts", name, ("T1", "T2", "PD", "FLAIR"))
    return names
