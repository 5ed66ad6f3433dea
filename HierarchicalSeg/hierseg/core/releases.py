"""What earlier releases made with the shipped atlas, so that their norms and trees can still be used."""

from collections.abc import Iterable

FIRST_RELEASE = "0.1.0"
FIRST_ATLAS = "7a696c49"  # the fingerprint of the atlas that it shipped
FIRST_DERIVED_TREE = "49c9b9f7"  # and of the tree that it derived from that atlas
FIRST_TREES = (
    FIRST_DERIVED_TREE,
    "77016422",
    "dcf20197",
)  # all that it could write for that atlas. It gave them no checksum.

_SINCE_0_2 = ("Inf-Lat-Vent", "CSF", "Lesion", "Accumbens-area", "VentralDC", "vessel", "5th-Ventricle", "Optic-Chiasm")
_MOVED = {"0.1": (*_SINCE_0_2, "choroid-plexus"), "0.2": _SINCE_0_2}
"""By release, the structures whose volume has since moved by over a tenth, on average in three heads."""


def has_moved(name: str, releases: Iterable[str]) -> bool:
    """Whether today's measure of this name cannot be set against one from any of those releases."""
    moved = [names for release in releases if (names := _MOVED.get(".".join(release.split(".")[:2])))]
    return any(name.removeprefix("Left-").removeprefix("Right-") in names for names in moved)
