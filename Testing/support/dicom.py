"""Writing a volume as DICOM, in the ways that scanners do."""

import numpy as np
from pydicom import Dataset, uid


def item(**fields):
    dataset = Dataset()
    dataset.update(fields)
    return dataset


def _geometry(affine):
    lps = np.diag([-1, -1, 1, 1]) @ affine
    mm = np.linalg.norm(lps[:3, :3], axis=0)
    return lps, np.r_[lps[:3, 0] / mm[0], lps[:3, 1] / mm[1]].round(7).tolist(), mm[1::-1].round(6).tolist()


def _save(path, pixels, packed=False, **fields):
    dataset = item(Modality="MR", Manufacturer="Test", PatientID="x", StudyInstanceUID="1.2.3", SeriesNumber=1)
    dataset.update(fields)
    dataset.set_pixel_data(np.ascontiguousarray(pixels), fields.get("PhotometricInterpretation", "MONOCHROME2"), 16)
    if packed:
        dataset.compress(uid.RLELossless)
    path.parent.mkdir(parents=True, exist_ok=True)
    dataset.save_as(path, enforce_file_format=True)


def classic(folder, name, data, affine, skip=None, prefix="", series=None, **fields):
    """A file for each slice, named out of order."""
    lps, axes, spacing = _geometry(affine)
    for k in set(range(data.shape[2])) - {skip}:
        _save(
            folder / f"{prefix}{name}{k * 7919 % 10007}", data[:, :, k].T, SOPClassUID=uid.MRImageStorage, InstanceNumber=k + 1,
            SeriesInstanceUID=series or uid.generate_uid(entropy_srcs=[name]), SeriesDescription=name, PixelSpacing=spacing,
            ImagePositionPatient=(lps @ [0, 0, k, 1])[:3].round(5).tolist(), ImageOrientationPatient=axes, **fields,
        )  # fmt: skip


def screenshot(path, series):
    _save(path, np.zeros((8, 8), np.uint16), SOPClassUID=uid.SecondaryCaptureImageStorage, SeriesInstanceUID=series)


def enhanced(path, frames, affine, digits=6):
    """One file. A frame is its plane, its slice number, its slope, and MAGNITUDE or PHASE."""
    lps, axes, spacing = _geometry(affine)
    shared = item(
        PlaneOrientationSequence=[item(ImageOrientationPatient=axes)],
        PixelMeasuresSequence=[item(PixelSpacing=spacing)],
    )
    each = [
        item(
            PlanePositionSequence=[item(ImagePositionPatient=(lps @ [0, 0, k, 1])[:3].round(digits).tolist())],
            PixelValueTransformationSequence=[item(RescaleSlope=slope, RescaleIntercept=0)],
            MRImageFrameTypeSequence=[item(ComplexImageComponent=part)],
        )
        for _, k, slope, part in frames
    ]
    _save(
        path, np.stack([frame[0].T for frame in frames]), SOPClassUID=uid.EnhancedMRImageStorage, SeriesInstanceUID="1.2.3.4",
        SharedFunctionalGroupsSequence=[shared], PerFrameFunctionalGroupsSequence=each,
    )  # fmt: skip
