"""Segmentations from Slicer as training labels."""

import numpy as np
import pytest
import SimpleITK as sitk

from hierseg import InputError
from hierseg.core.run import running
from hierseg.io.tracings import read_tracing

NAMES = {17: "Left-Hippocampus", 70_000: "Left-Amygdala"}
FIRST, SECOND = np.zeros((2, 4, 4, 4), np.uint8)
FIRST[:2], SECOND[3:] = 1, 1
WANTED = (17 * FIRST.astype(int) + 70_000 * SECOND.astype(int)).T


def read(folder, layers, *segments):
    image = sitk.GetImageFromArray(np.squeeze(np.stack(layers, axis=3)), isVector=len(layers) > 1)
    for number, fields in enumerate(segments):
        for key, value in zip(("Name", "Layer", "LabelValue"), fields, strict=False):
            image.SetMetaData(f"Segment{number}_{key}", str(value))
    sitk.WriteImage(image, folder / "a.seg.nrrd")
    with running() as run:
        return read_tracing(folder / "a.seg.nrrd", NAMES).data, run.warnings


@pytest.mark.parametrize(
    ("layers", "segments"),
    [
        ([2 * FIRST + SECOND], [("amygdala L", 0, 1), ("Left-Hippocampus", 0, 2), ("Empty", 0, 3)]),
        ([FIRST, SECOND], [("Left hippocampus", 0, 1), ("Left amygdala", 1, 1)]),
        ([FIRST, SECOND], [("Left hippocampus",), ("Left amygdala",)]),
        ([WANTED.T.astype(np.int32)], [("Left hippocampus", 0, 17), ("Segment_2", 0, 70_000)]),
        ([WANTED.T.astype(np.float32)], []),
    ],
)
def test_segments_get_the_numbers_of_the_table(tmp_path, layers, segments):
    found, warnings = read(tmp_path, layers, *segments)
    np.testing.assert_array_equal(found, WANTED)
    assert warnings == []


def test_overlap_goes_to_the_later_segment(tmp_path):
    found, warnings = read(tmp_path, [FIRST | SECOND, SECOND], ("Left hippocampus", 0, 1), ("Left amygdala", 1, 1))
    np.testing.assert_array_equal(found, WANTED)
    assert "overlap in 16 voxels" in warnings[0]


def test_segments_that_no_name_places(tmp_path):
    assert "label values were used" in read(tmp_path, [17 * FIRST], ("Segment_1", 0, 17))[1][0]
    with pytest.raises(InputError, match=r"Left-Amygdla.*Left-Amygdala"):
        read(tmp_path, [FIRST + 2 * SECOND], ("Left hippocampus", 0, 1), ("Left-Amygdla", 0, 2))
    with pytest.raises(InputError, match="no usable layer"):
        read(tmp_path, [FIRST], ("Left hippocampus", 3, 1))
