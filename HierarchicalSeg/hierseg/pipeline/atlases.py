"""Choosing an atlas, and fitting it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from hierseg.atlas.model import AtlasModel
from hierseg.building.settings import BUILDING
from hierseg.core.result import Measured, Segmentation
from hierseg.core.run import warn
from hierseg.core.volume import Volume, scaling, translation
from hierseg.fit.driver import Mend, fit_head
from hierseg.fit.model import Fit
from hierseg.fit.quality import Quality
from hierseg.fit.scans import Scans
from hierseg.io.models.shipped_atlas import AtlasSource, atlas_from, shipped_atlas
from hierseg.kernels.threads import meanwhile
from hierseg.pipeline.options import ATLAS_WEIGHTS, FUSION


def atlas_to_fit(
    source: AtlasSource, fusion: str = FUSION.default, atlas_weights: str = ATLAS_WEIGHTS.default
) -> AtlasModel:
    """The atlas, with its templates only if they are to vote, and its weights only if they are to apply."""
    FUSION.check(fusion)
    ATLAS_WEIGHTS.check(atlas_weights)
    atlas = atlas_from(source)
    if fusion == "off":
        atlas = replace(atlas, templates=())
    if atlas_weights == "off":
        atlas = replace(atlas, table=atlas.table.unweighted(), weights_off=True)
    return atlas


def coming_atlas(atlas: AtlasSource, fusion: str, atlas_weights: str) -> Callable[[], AtlasModel]:
    """`atlas_to_fit`, read and made ready in another thread while the caller reads its scans."""

    def ready() -> AtlasModel:
        loaded = atlas_to_fit(atlas, fusion, atlas_weights)
        _ = loaded.landmarks
        if loaded.templates and loaded.correction:
            _ = loaded.blurred_priors
        return loaded

    return meanwhile(ready)


def fitted(atlas: AtlasModel, scans: Scans, mend: Mend | None = None) -> tuple[Fit, Quality]:
    """The judged fit of an atlas. The shipped one finds the brain for an atlas that knows no skull."""
    if _lacks_surroundings(atlas):
        warn(
            f"{atlas.source} holds only a few structures, and release 0.1 built it without the anatomy around them. "
            "Its volumes come out too large. Build it again from the same tracings."
        )
    return fit_head(atlas, scans, whole_head=shipped_atlas, mend=mend)


def _lacks_surroundings(atlas: AtlasModel) -> bool:
    traced_mm3 = atlas.typical_mm3[atlas.table.reported].sum()
    if not str(atlas.about.get("built_by")).startswith("hierseg 0.1.") or traced_mm3 >= BUILDING.least_whole_brain_mm3:
        return False
    if atlas.intensities:  # whose untraced labels then fill a human head
        return bool(atlas.typical_mm3[1:].sum() > BUILDING.least_whole_brain_mm3)
    found = {label.structure.key for label in atlas.table if label.structure}
    return bool(found) and not {"white", "cortex"} <= found


def atlas_picture(atlas: AtlasModel) -> Segmentation:
    """The likeliest labels in the atlas's own space, with each label's prior as a further map."""
    table, priors = atlas.table, atlas.priors
    affine = translation(-priors.extent_mm / 2) @ scaling(priors.spacing_mm)
    labels = Volume(table.numbers[priors.labels[..., 0]], affine)
    typical = [
        Measured(x, float(mm3), float(mm3), False)
        for x, mm3 in zip(table, atlas.typical_mm3, strict=True)
        if x.reported
    ]

    def prior(number: int) -> Volume:
        return labels.like(priors.dense(table.numbers == number))

    return Segmentation(
        labels, typical, None, labels, {}, {f"probability-{s.label.id}": partial(prior, s.label.id) for s in typical}
    )


def atlas_settings(atlas: AtlasModel) -> dict[str, str]:
    settings = {"atlas": atlas.source, "atlas_fingerprint": atlas.fingerprint}
    if atlas.templates:
        settings["fusion"] = "patches"
    if atlas.weights_off:
        settings["atlas_weights"] = "off"
    return settings
