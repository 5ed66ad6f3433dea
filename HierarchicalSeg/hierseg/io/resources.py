"""The files that ship with the library."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]


def resource(*parts: str) -> Path:
    """Resources lie in the package in a wheel, beside it in the extension, and one level higher in a checkout."""
    for folder in (_PACKAGE, *_PACKAGE.parents[:2]):
        if (folder / "Resources" / "Atlases").is_dir():
            return folder.joinpath("Resources", *parts)
    raise FileNotFoundError("hierseg's Resources folder is missing: install the package again")


def shipped_atlas() -> Path:
    return resource("Atlases", "whole-head.hsatlas")


def sample_scan() -> Path:
    return resource("SampleData", "Colin27.nii.gz")


def shipped_trees() -> dict[str, Path]:
    return {path.stem: path for path in sorted(resource("Trees").glob("*.json")) if path.stem != "schema"}
