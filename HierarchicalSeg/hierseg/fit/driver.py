"""The steps of a fit, in order. Every method starts here."""

from collections.abc import Callable

from hierseg.atlas.model import Atlas
from hierseg.core.run import stage
from hierseg.fit.deformation import deformed
from hierseg.fit.fusion import with_fusion
from hierseg.fit.model import Fit
from hierseg.fit.placement import place
from hierseg.fit.quality import Quality, _speak
from hierseg.fit.scans import Scans
from hierseg.fit.stripping import needs_stripping, stripped
from hierseg.registration.search import tilts
from hierseg.registration.warp import Warp


def fit_head(
    atlas: Atlas, scans: Scans, whole_head: Callable[[], Atlas] | None = None, start: Fit | None = None
) -> tuple[Fit, Quality]:
    if whole_head and needs_stripping(atlas, scans):
        scans = stripped(scans, *_judged(whole_head(), scans))
    fit, quality = _judged(atlas, scans)
    _speak(quality, scans.first.source)
    return with_fusion(fit), quality


def _judged(atlas, scans):
    with stage("Finding the head"):
        best = place(atlas, scans, tilts())[0]
    with stage("Fitting the atlas"):
        fit = deformed(atlas, scans, Warp.affine(best.matrix, scans.extent_mm, 100))
    return fit, Quality.of(fit)
