"""Loading and describing atlases."""

import os
import zipfile
import zlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

from hierseg.api.documenting import documented
from hierseg.api.options import ATLAS_WEIGHTS, FUSION
from hierseg.api.session import PathLike
from hierseg.atlas import model
from hierseg.building.supplied import LEAST_WHOLE_BRAIN_MM3
from hierseg.core.errors import InputError
from hierseg.core.result import Measured, Segmentation
from hierseg.core.run import warn
from hierseg.core.volume import Volume, scaling, translation
from hierseg.fit.driver import Mend, fit_head
from hierseg.fit.model import Fit
from hierseg.fit.quality import Quality
from hierseg.fit.scans import Scans
from hierseg.io import resources
from hierseg.io.atlas_file import VERSION, read_atlas, write_atlas
from hierseg.io.output import check_writable, replacing
from hierseg.kernels.threads import meanwhile
from hierseg.report.tracings_page import TITLE


class Atlas:
    """A probabilistic atlas, from `build_atlas` or `load_atlas`.

    Examples
    --------
    >>> atlas = hierseg.load_atlas()
    >>> atlas.info["subjects"]
    """

    def __init__(self, atlas: model.AtlasModel) -> None:
        self._model = atlas
        self._unweighted = False
        self._tracings_page = ""

    @property
    def warnings(self) -> list[str]:
        """What the builder warned of."""
        return list(self._model.about.get("warnings", []))

    @property
    def names(self) -> dict[int, str]:
        """The name of each label that the atlas can give, by its number."""
        return self._model.table.names

    @property
    def info(self) -> dict[str, Any]:
        """How the atlas was built and what it holds, as `hierseg atlas info` prints it."""
        atlas = self._model
        return {
            **atlas.about,
            "format_version": VERSION,
            "fingerprint": self._fingerprint,
            "labels": len(self.names),
            "channels": atlas.intensities.label_mean.shape[1] if atlas.intensities else 0,
            "kept_scans": len(atlas.templates),
            "learnt_correction": atlas.correction is not None,
            "whole_head": atlas.whole_head,
            "weights": {x.name: x.weight for x in atlas.table if x.reported and x.weight != 1},
            "grid": list(atlas.priors.shape),
            "spacing_mm": atlas.priors.spacing_mm,
        }

    @cached_property
    def _fingerprint(self) -> str:
        atlas = self._model
        checksum = zlib.crc32(atlas.priors.shares.data, zlib.crc32(repr(self.names).encode()))
        return f"{zlib.crc32(atlas.correction.last.data, checksum) if atlas.correction else checksum:08x}"

    @documented
    def save(self, path: PathLike) -> None:
        """Write an .hsatlas file. If the builder warned, NAME.tracings.html beside it shows every tracing on its scan.

        Parameters
        ----------
        path : path
            It may replace an earlier atlas, and no other kind of file.

        Raises
        ------
        %(input_error)s
        """
        check_atlas_target(Path(path))
        with replacing(Path(path)) as staging:
            write_atlas(self._model, staging)
        beside = Path(path).with_suffix(".tracings.html")
        ours = beside.is_file() and f"<title>{TITLE}</title>".encode() in beside.read_bytes()[:500]
        if self._tracings_page and (ours or not os.path.lexists(beside)):
            with replacing(beside) as staging:
                staging.write_text(self._tracings_page, "utf-8", errors="backslashreplace")

    def __repr__(self) -> str:
        return f"<hierseg.Atlas: {len(self.names)} labels>"


AtlasLike = Atlas | PathLike | None


@documented
def load_atlas(path: AtlasLike = None) -> Atlas:
    """Read an atlas.

    Parameters
    ----------
    path : path, optional
        An .hsatlas file. By default it is the shipped whole-head atlas.

    Returns
    -------
    Atlas
        It can be passed to many runs.

    Raises
    ------
    %(input_error)s

    Examples
    --------
    >>> hierseg.load_atlas().names[17]
    """
    if isinstance(path, Atlas):
        return path
    if path is None:
        return Atlas(_shipped())
    return Atlas(read_atlas(Path(path)))


@cache
def _shipped() -> model.AtlasModel:
    """It is read once in a process, and keeps what runs derive from it."""
    return replace(read_atlas(resources.shipped_atlas()), source="shipped")


def atlas_to_fit(atlas: AtlasLike, fusion: str = FUSION.default, atlas_weights: str = ATLAS_WEIGHTS.default) -> Atlas:
    """The atlas, with its templates only if they are to vote, and its weights only if they are to apply."""
    FUSION.check(fusion)
    ATLAS_WEIGHTS.check(atlas_weights)
    loaded = load_atlas(atlas)
    if fusion == "off":
        loaded = Atlas(replace(loaded._model, templates=()))
    if atlas_weights == "off":
        loaded = Atlas(replace(loaded._model, table=loaded._model.table.unweighted()))
        loaded._unweighted = True
    return loaded


def scans_for(atlas: AtlasLike, volumes: Sequence[Volume], align: bool = True) -> Scans:
    """They are denoised for the shipped atlas alone. Another atlas has learnt from its training scans as they were."""
    shipped = atlas is None or (isinstance(atlas, Atlas) and atlas._model.source == "shipped")
    return Scans.of(volumes, align, denoise=shipped)


def coming_atlas(atlas: AtlasLike, fusion: str, atlas_weights: str) -> Callable[[], Atlas]:
    """`atlas_to_fit`, read and made ready in another thread while the caller reads its scans."""

    def ready() -> Atlas:
        loaded = atlas_to_fit(atlas, fusion, atlas_weights)
        _ = loaded._model.landmarks
        return loaded

    return meanwhile(ready)


def fitted(atlas: Atlas, scans: Scans, mend: Mend | None = None) -> tuple[Fit, Quality]:
    """The judged fit of an atlas. The shipped one finds the brain for an atlas that knows no skull."""
    if _lacks_surroundings(atlas._model):
        warn(
            f"{atlas._model.source} holds only a few structures, and release 0.1 built it without the anatomy around them. "
            "Its volumes come out too large. Build it again from the same tracings."
        )
    return fit_head(atlas._model, scans, whole_head=lambda: load_atlas()._model, mend=mend)


def _lacks_surroundings(atlas: model.AtlasModel) -> bool:
    traced_mm3 = atlas.typical_mm3[atlas.table.reported].sum()
    if not str(atlas.about.get("built_by")).startswith("hierseg 0.1.") or traced_mm3 >= LEAST_WHOLE_BRAIN_MM3:
        return False
    if atlas.intensities:  # whose untraced labels then fill a human head
        return bool(atlas.typical_mm3[1:].sum() > LEAST_WHOLE_BRAIN_MM3)
    found = {label.structure.key for label in atlas.table if label.structure}
    return bool(found) and not {"white", "cortex"} <= found


def atlas_picture(atlas: Atlas) -> Segmentation:
    """The likeliest labels in the atlas's own space, with each label's prior as a further map."""
    table, priors = atlas._model.table, atlas._model.priors
    affine = translation(-priors.extent_mm / 2) @ scaling(priors.spacing_mm)
    labels = Volume(table.numbers[priors.labels[..., 0]], affine)
    typical = [
        Measured(x, float(mm3), float(mm3), False)
        for x, mm3 in zip(table, atlas._model.typical_mm3, strict=True)
        if x.reported
    ]

    def prior(number: int) -> Volume:
        return labels.like(priors.dense(table.numbers == number))

    return Segmentation(
        labels, typical, None, labels, {}, {f"probability-{s.label.id}": partial(prior, s.label.id) for s in typical}
    )


def atlas_settings(atlas: Atlas) -> dict[str, str]:
    fusion = {"fusion": "patches"} if atlas._model.templates else {}
    weights = {"atlas_weights": "off"} if atlas._unweighted else {}
    return {"atlas": atlas._model.source, "atlas_fingerprint": atlas._fingerprint, **fusion, **weights}


def check_atlas_target(path: Path) -> None:
    check_writable(path.parent)
    if os.path.lexists(path) and not (path.is_file() and (path.stat().st_size == 0 or _is_atlas(path))):
        raise InputError(path, "it exists, and is not an atlas", "Move it, or choose another name")


def _is_atlas(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return "prior_shares.npy" in archive.namelist()
    except (zipfile.BadZipFile, OSError):
        return False
