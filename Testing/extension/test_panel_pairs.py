"""Every pair of the options that the panel shows for `label` works there, or is refused in one line."""

import pytest
from support.pairs import covering, other_values, refusal

import hierseg


def test_pairs_of_the_panel(slicer, module, patient):
    from HierarchicalSegLib.errors import HierarchicalSegError

    logic, volumes = module("HierarchicalSeg").HierarchicalSegLogic(), [slicer.util.loadVolume(x) for x in patient[:2]]
    mask, refused = slicer.util.loadLabelVolume(patient[2]), {}

    def in_slicer(options, images):
        return logic.segment(volumes, images=images, **options | ({"exclude": mask} if "exclude" in options else {}))

    def refuses(options):
        line = refusal(
            lambda own, progress: hierseg.label(patient[0], progress=progress, **own), options | {"contrasts": None}
        )
        refused.setdefault(line, options)
        return line

    for options in covering(other_values("label", patient[2]), refuses):
        print(options)
        made = in_slicer(options, ["lesion_probability" if "lesions" in options else "uncertainty"])
        assert len(made.images) == 1
        assert made.tables["volumes"].GetNumberOfRows() > 10
    del refused[None]
    for options, images in [*((own, []) for own in refused.values()), ({}, ["lesion_probability"])]:
        with pytest.raises(HierarchicalSegError, match=r"^[^\n]*lesions[^\n]*$"):
            in_slicer(options, images)
