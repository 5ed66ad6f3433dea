"""The sample scan, which ships with the extension."""

from typing import Any

import slicer

from hierseg.io.models.resources import resource, sample_scan


def register_sample() -> None:
    """With the Sample Data module, which then needs no network."""
    import SampleData

    SampleData.SampleDataLogic.registerCustomSampleDataSource(
        category="HierarchicalSeg",
        sampleName="Colin27",
        thumbnailFileName=str(resource("Icons", "Colin27.png", of=__file__)),
        uris=sample_scan().as_uri(),
        fileNames="HierarchicalSeg-Colin27.nii.gz",
        nodeNames="Colin27",
        loadFileTypes="VolumeFile",  # Slicer would otherwise take a NIfTI file of whole numbers for a segmentation.
        customDownloader=lambda _source: load_sample(),
    )


def load_sample() -> Any:
    return slicer.util.loadVolume(str(sample_scan()))
