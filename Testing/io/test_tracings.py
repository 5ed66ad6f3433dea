"""Segmentations from Slicer as training labels."""

from dataclasses import replace

import numpy as np
import pytest
import SimpleITK as sitk

from hierseg import InputError, compare
from hierseg.core.run import running
from hierseg.io.images.tracings import read_tracing
from hierseg.io.results.seg_nrrd import write_segmentation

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


def test_compare_matches_a_segmentation_by_name(labelled, tmp_path):
    labelled.save(tmp_path / "out")
    own = labelled._segmentation
    renumbered = [replace(s, label=replace(s.label, id=s.label.id + 100)) for s in own.structures]
    labels = own.labels.like(np.where(own.labels.data, own.labels.data + 100, 0).astype(np.uint8))
    write_segmentation(replace(own, labels=labels, structures=renumbered), tmp_path / "a.seg.nrrd")
    assert {row["dice"] for row in compare(tmp_path / "out", tmp_path / "a.seg.nrrd")} == {1}
