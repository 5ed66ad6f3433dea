"""Formats that are recognised and not read, each with a way to convert it."""

from pathlib import Path

from hierseg.core.errors import InputError

_CONVERT = "Convert it to NIfTI, with {}"
_PICTURE = ("a picture, with no voxel size or orientation", "Give the scan as DICOM or NIfTI")
_ARCHIVE = ("an archive", "Unpack it, and give the scan or the DICOM folder in it")
_MINC = ("a MINC file", _CONVERT.format('"mnc2nii" or "nib-convert"'))
_BY_ENDING = {
    **dict.fromkeys((".mnc", ".mnc2"), _MINC),
    **dict.fromkeys((".par", ".rec"), ("a Philips PAR/REC file", _CONVERT.format('"dcm2niix" or "parrec2nii"'))),
    **dict.fromkeys((".head", ".brik"), ("an AFNI dataset", _CONVERT.format('"3dAFNItoNIFTI"'))),
    **dict.fromkeys((".mif", ".mih"), ("an MRtrix image", _CONVERT.format('"mrconvert"'))),
    ".vmr": ("a BrainVoyager file", "Export it from BrainVoyager as NIfTI"),
    ".v": ("an ECAT file", _CONVERT.format('"dcm2niix"')),
    ".gii": ("a GIFTI surface", "Give the scan itself"),
    ".mat": ("a MATLAB file", "Give the .hdr or .nii file that goes with it"),
    ".json": ("a JSON file", "Give the .nii or .nii.gz file that goes with it"),
    **dict.fromkeys((".mrb", ".mrml"), ("a Slicer scene", "Open it in Slicer, or save its volume as NRRD")),
    **dict.fromkeys((".zip", ".tar", ".tgz", ".7z", ".rar"), _ARCHIVE),
    **dict.fromkeys((".png", ".jpg", ".jpeg", ".bmp"), _PICTURE),
}
_BY_START = {b"CDF\x01": _MINC, b"CDF\x02": _MINC, b"PK\x03\x04": _ARCHIVE, b"\x89PNG": _PICTURE}


def refuse_known_format(path: Path, ending: str) -> None:
    with path.open("rb") as file:
        start = file.read(4)
    known = _BY_ENDING.get(ending) or _BY_START.get(start)
    if path.name == "2dseq":
        known = "a Bruker image", _CONVERT.format('"brkraw"')
    if start == b"\x89HDF" and ending not in (".h5", ".hdf5"):
        known = known or _MINC
    if known:
        raise InputError(path, f"it is {known[0]}, which hierseg does not read", known[1])
