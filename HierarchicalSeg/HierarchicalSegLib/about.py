"""What both modules say of themselves."""

from slicer.i18n import tr as _

from hierseg.io.models.resources import resource


def help_text(summary: str) -> str:
    resources = resource(of=__file__)
    manual = (
        next(folder for folder in (resources / "Docs", resources.parent / "Docs", resources) if folder.is_dir())
        / "slicer.md"
    )
    return summary + " " + _('See the <a href="{address}">manual</a>.').format(address=manual.as_uri())


def acknowledgement() -> str:
    return _(
        "The shipped atlas is computed from the training label maps of SynthSeg (B. Billot and others), its cortical "
        "regions from Mindboggle-101 (A. Klein and J. Tourville), and its lesion prior from the masks of Z. Lesjak and others."
    )
