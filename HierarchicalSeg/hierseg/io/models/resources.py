"""The files that ship with the library."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[2]


def resource(*parts: str, of: str | None = None) -> Path:
    """Resources lie in the package in a wheel, beside it in the extension, and one level higher in a checkout.

    The wheel has no forms or icons, so the extension looks from a file of its own, `of`.
    """
    if of:
        package = Path(of).resolve().parent
    else:
        package = _PACKAGE
    for folder in (package, *package.parents[:2]):
        if (folder / "Resources" / "Atlases").is_dir():
            return folder.joinpath("Resources", *parts)
    raise FileNotFoundError("hierseg's Resources folder is missing: install the package again")


def shipped_atlas() -> Path:
    return resource("Atlases", "whole-head.hsatlas")


def cortex_atlas() -> Path:
    return resource("Atlases", "cortex.hsatlas")


def lesion_prior() -> Path:
    return resource("Atlases", "lesions.npz")


def classifier(name: str) -> Path:
    return resource("Atlases", f"{name}-classifier.npz")


def sample_scan() -> Path:
    return resource("SampleData", "Colin27.nii.gz")


def shipped_trees() -> dict[str, Path]:
    return {path.stem: path for path in sorted(resource("Trees").glob("*.json")) if path.stem != "schema"}
